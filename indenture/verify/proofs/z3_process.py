"""The script that `solver.py` runs: a line of JSON in for each question, and a line out for its answer."""

import json
import sys


def serve() -> None:
    import z3

    def text(value: z3.ExprRef) -> str:
        if z3.is_bool(value):
            return str(int(z3.is_true(value)))
        return str(value.as_string() if z3.is_int_value(value) else value.as_decimal(30)).rstrip("?")

    print("ready", flush=True)
    for line in sys.stdin:
        script, seconds = json.loads(line)
        solver = z3.Solver()
        solver.set("timeout", max(1, int(seconds * 1000)))
        try:
            solver.from_string(script)
        except z3.Z3Exception as problem:
            print(json.dumps(["error", str(problem)]), flush=True)
            continue
        try:
            status = str(solver.check())
        except z3.Z3Exception:
            status = "unknown"
        model = solver.model() if status == "sat" else {}
        # Only the variables are wanted, and their names start with `x`.
        values = {name.name(): text(model[name]) for name in model if name.name().startswith("x")}
        print(json.dumps([status, values]), flush=True)


if __name__ == "__main__":
    serve()
