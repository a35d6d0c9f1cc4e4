"""The VS Code extension agrees with the package."""

import json
import pickle

from support import ROOT

import indenture
from indenture.dsl.diagnostics import suggest
from indenture.dsl.lexer import GRAMMAR


def test_the_manifest_names_this_version_and_the_grammar():
    manifest = json.loads((ROOT / "editors/vscode/package.json").read_text("utf-8"))
    (grammar,) = manifest["contributes"]["grammars"]
    assert manifest["version"] == indenture.__version__
    assert grammar["path"] == f"./{GRAMMAR.name}"
    assert grammar["scopeName"] == json.loads(GRAMMAR.read_text("utf-8"))["scopeName"]


def test_a_suggestion_is_text_that_keeps_its_fix_between_processes():
    suggestion = pickle.loads(pickle.dumps(suggest("crd", ["cpr", "cdr"])))
    assert suggestion == "did you mean `cdr`?"
    assert (suggestion.written, suggestion.replacement) == ("crd", "cdr")
