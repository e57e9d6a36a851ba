from hypothesis import strategies as st

UNARY = ["sin", "cos", "tanh", "exp", "log", "sqrt", "square", "inv", "abs", "tan"]
UNARY += ["atan", "asin", "acos", "sinh", "cosh", "erf", "sigmoid", "step"]
BINARY = ["+", "-", "*", "/", "**"]
LEAVES = ["x[0]", "x[1]", 'x["x1"]', "x[n]", "const", "pi", "2", "0.5", "1e-1"]


def _arithmetic(leaves, functions=UNARY, signs=BINARY, max_leaves=5):
    def extend(inner):
        return st.one_of(
            st.builds("{} {} {}".format, inner, st.sampled_from(signs), inner),
            st.builds("({} {} {})".format, inner, st.sampled_from(signs), inner),
            st.builds("{}({})".format, st.sampled_from(functions), inner),
            st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
            st.builds("-{}".format, inner),
        )

    return st.recursive(st.sampled_from(leaves), extend, max_leaves=max_leaves)


formulas = _arithmetic(["x0", "x1", "x0", "x1", "2", "0.37", "1", "3.5", "pi"], max_leaves=9)


@st.composite
def grammars(draw):
    """Rules that call each other freely, with operators, tails and digits in rules of their own."""
    names = [f"<e{number}>" for number in range(draw(st.integers(1, 3)))]
    leaves = [*LEAVES, *names * 3, "<digit>.<digit>", "x[0] <tail>", "<open> x[1])"]
    body = _arithmetic(leaves, [*UNARY, "<function>"], [*BINARY, "<sign>", "<sign>"], 3)
    lines = [
        f"{name} ::= "
        + " | ".join([*draw(st.lists(body, min_size=1, max_size=3)), draw(st.sampled_from(LEAVES))])
        for name in names
    ]
    for name, options in (("<sign>", BINARY), ("<function>", UNARY)):
        chosen = draw(st.lists(st.sampled_from(options), min_size=1, unique=True))
        lines.append(f"{name} ::= " + " | ".join(chosen))
    lines += ["<digit> ::= 0 | 3 | 7", '<tail> ::= "" | + <e0> <tail>', "<open> ::= ( | sin(2 *"]
    return "\n".join(lines)
