"""The language's definition, as an interpreter in Decimal that shares no lowering with the compiler."""
