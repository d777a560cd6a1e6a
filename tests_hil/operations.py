"""A small program for each operation."""

from bench import Builder

C = 6


def nop(b):
    b.nop()
    return b.own


def product(b):
    """2×7 times 7×3: rows, columns and a length that is no multiple of a vector's."""
    return b.matmul(b.inputs[:14], b.inputs[9:30], m=2, k=7, n=3)


OPERATIONS = {
    "NOP": nop,
    "ADD": lambda b: b.own + b.north,
    "MUL": lambda b: b.east * b.south,
    "MAT_MUL": product,
    "RELU": lambda b: b.west.relu(),
    "FILL": lambda b: b.fill(C, -2.7),
    "MAX": lambda b: b.concatenate([b.inputs[i : i + 5].max() for i in range(0, 30, 5)]),
    "SOFTMAX": lambda b: b.own.softmax(),
    "STEP": lambda b: b.north.step(),
    "FILL_RAND": lambda b: b.concatenate([b.random(2), b.random(C - 2)]),
    "ARG_MAX": lambda b: b.concatenate([b.inputs[i : i + 5].argmax() for i in range(0, 30, 5)]),
    # Those of the format's version 2. On firmware without them, their tests are skipped.
    "DIV": lambda b: b.own / b.north,
    "SQRT": lambda b: b.east.sqrt(),
    "TANH": lambda b: b.south.tanh(),
    "SIGMOID": lambda b: b.west.sigmoid(),
}


def program_of(expression, size=C):
    b = Builder("operation", initial=[0.0] * size)
    b.next_state(expression(b))
    return b.build()
