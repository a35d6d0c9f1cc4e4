"""The headings of the asset data that issuers of auto-loan securities file with the SEC on Form ABS-EE."""

from collections.abc import Iterable

from indenture.files.cells import fold

BALANCE = "reportingPeriodActualEndBalanceAmount"

FIELDS = {
    "loan_id": ("assetNumber",),
    "as_of": ("reportingPeriodEndingDate",),
    "par": (BALANCE,),
    "coupon": (
        "reportingPeriodInterestRatePercentage",
        "nextInterestRatePercentage",
        "originalInterestRatePercentage",
    ),
    "maturity": ("loanMaturityDate",),
    "term": ("remainingTermToMaturityNumber",),
    "origination": ("originationDate",),
    # The amount next due comes second, because it includes arrears.
    "instalment": ("reportingPeriodScheduledPaymentAmount", "nextReportingPeriodPaymentAmountDue"),
    "servicing": ("servicingFeePercentage",),
    "zero_balance": ("zeroBalanceCode",),
}
"""The elements that hold each field of a tape, the best first."""

UNMODELLED_CODES = {
    ("originalInterestRateTypeCode", "2"): "this loan's rate is adjustable, but it was read as fixed",
    ("paymentTypeCode", "4"): "this loan ends in a balloon payment, which is not modelled",
}
"""The warning for each element and code that marks a loan as other than fixed-rate and level-pay."""

_OTHER_ELEMENTS = """
    assetTypeNumber reportingPeriodBeginningDate originatorName originalLoanAmount originalLoanTerm
    interestCalculationTypeCode originalInterestRateTypeCode originalInterestOnlyTermNumber
    originalFirstPaymentDate underwritingIndicator gracePeriodNumber paymentTypeCode subvented
    vehicleManufacturerName vehicleModelName vehicleNewUsedCode vehicleModelYear vehicleTypeCode
    vehicleValueAmount vehicleValueSourceCode obligorCreditScoreType obligorCreditScore
    obligorIncomeVerificationLevelCode obligorEmploymentVerificationCode coObligorIndicator
    paymentToIncomePercentage obligorGeographicLocation assetAddedIndicator
    reportingPeriodModificationIndicator servicingAdvanceMethodCode
    reportingPeriodBeginningLoanBalanceAmount servicingFlatFeeAmount otherServicerFeeRetainedByServicer
    otherAssessedUncollectedServicerFeeAmount scheduledInterestAmount scheduledPrincipalAmount
    otherPrincipalAdjustmentAmount totalActualAmountPaid actualInterestCollectedAmount
    actualPrincipalCollectedAmount actualOtherCollectedAmount servicerAdvancedAmount
    interestPaidThroughDate zeroBalanceEffectiveDate currentDelinquencyStatus primaryLoanServicerName
    mostRecentServicingTransferReceivedDate assetSubjectDemandIndicator assetSubjectDemandStatusCode
    repurchaseAmount demandResolutionDate repurchaserName repurchaseReplacementReasonCode
    chargedoffPrincipalAmount recoveredAmount modificationTypeCode paymentExtendedNumber
    repossessedIndicator repossessedProceedsAmount
"""
_ELEMENTS = {fold(name) for name in _OTHER_ELEMENTS.split()}
_ELEMENTS |= {fold(name) for names in FIELDS.values() for name in names}


def is_element(heading: str) -> bool:
    """Whether the form defines this heading, so that neither its meaning nor its unit is in doubt."""
    return fold(heading[:200]) in _ELEMENTS


def is_filing(headings: Iterable[str]) -> bool:
    """Whether a tape is the form's data, and so holds auto loans."""
    return fold(BALANCE) in map(fold, headings)
