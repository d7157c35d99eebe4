"""A child that tests/tests/python.rs steers: a line of Python in, a line of its result out."""

import sys

import pipemirror

scope = {name: getattr(pipemirror, name) for name in pipemirror.__all__}
for line in sys.stdin:
    try:
        try:
            code = compile(line, "<test>", "eval")
        except SyntaxError:
            code = compile(line, "<test>", "exec")
        print(repr(eval(code, scope)), flush=True)
    except Exception as error:
        print(f"{type(error).__name__}: {error}", flush=True)
