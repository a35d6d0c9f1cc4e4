import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indenture.dsl.diagnostics import InputError
from indenture.dsl.text import decode, read_deal_text
from indenture.dsl.typography import normalise

TEXT = 'deal "Société €":\n  currency = EUR\n'


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_with_or_without_a_mark(encoding, mark):
    assert decode((mark + TEXT).encode(encoding), "a.deal") == (TEXT, [])


def test_windows_1252_is_a_guess_that_points_at_its_first_letter():
    text, [warning] = decode(("# x\n" + TEXT).encode("cp1252"), "a.deal")
    assert text == "# x\n" + TEXT
    assert (warning.severity, warning.span.line, warning.span.column) == ("warning", 2, 11)


def test_a_stray_byte_does_not_spoil_the_utf8_around_it():
    text, [warning] = decode(TEXT.encode() + b"# \xa3", "a.deal")
    assert (text, warning.span.line) == (TEXT + "# £", 3)


def test_a_named_encoding_yields_only_to_a_mark():
    assert decode("Łódź".encode("cp1250"), "a", "cp1250") == ("Łódź", [])
    assert decode(codecs.BOM_UTF8 + "Łódź".encode(), "a", "cp1250") == ("Łódź", [])
    assert "looks like UTF-8" in decode("é".encode(), "a", "cp1250")[1][0].message


@pytest.mark.parametrize(
    ("data", "encoding", "cause"),
    [
        (b"%PDF-1.7\n", None, "PDF"),
        (b"PK\x03\x04abc", None, "Office document"),
        (b"{\\rtf1 deal}", None, "rich-text"),
        (bytes(range(256)) * 4, None, "binary"),
        (b"deal one\nand a zero \0 byte", None, "a:2:12"),
        (b"one\n\x81", None, "0x81"),
        ("abc".encode("utf-16")[:-1], None, "not valid"),
        (b"abc", "klingon", "unknown encoding"),
        (b"abc", "hex", "unknown encoding"),
    ],
)
def test_what_is_not_text_is_refused(data, encoding, cause):
    with pytest.raises(InputError, match=cause):
        decode(data, "a", encoding)


def test_deal_files(tmp_path):
    path = tmp_path / "a.deal"
    with pytest.raises(InputError, match="no file"):
        read_deal_text(path)
    with pytest.raises(InputError, match="folder"):
        read_deal_text(tmp_path)
    path.write_bytes(b"#" * 2_000_001)
    with pytest.raises(InputError, match="2 MB"):
        read_deal_text(path)
    path.write_bytes(TEXT.encode("utf-16"))
    assert read_deal_text(path) == (TEXT, [])


@pytest.mark.parametrize(
    ("pasted", "plain"),
    [
        ("a\r\nb\rc\n", "a\nb\nc\n"),
        ("a\n\f  b\fc", "a\n  b c"),
        ("\ufeffno\u200bte\u00a0A\u2009=\u00ad\t1", "note A =\t1"),
        ("A\u20111 – B — C − D", "A-1 - B - C - D"),
        ("ﬁrst ≥ 2 × x, y ≤ 1", "first >= 2 * x, y <= 1"),
        ("Socie\u0301te\u0301", "Société"),
        ("deal “Moody’s – 1”: a – b # it’s – “so”", 'deal "Moody’s – 1": a - b # it’s – “so”'),
        ("“No #1 – x” – y", '"No #1 – x" - y'),
        ("„Eins“ – «deux»", '"Eins" - "deux"'),
        ("“the “Issuer” deal”", '"the “Issuer” deal"'),
        ('"5” disk"', '"5” disk"'),
        ('"half” – 1', '"half" - 1'),
        ("“open – \nx – y", '"open – \nx - y'),
    ],
)
def test_pasted_text(pasted, plain):
    assert normalise(pasted) == plain


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from('"“”„«»#–’≤ e\n\f\u200b\u0301\u0338ﬁ'), max_size=20).map("".join))
def test_normalising_is_idempotent_and_keeps_lines(text):
    plain = normalise(text)
    assert normalise(plain) == plain
    assert plain.count("\n") == text.count("\n")
