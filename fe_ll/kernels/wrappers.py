"""The C code that makes a kernel callable from Python, and checks each array before the kernel sees it.

A kernel is marked EXPORT, and declares the size of each array in C's own way:

    EXPORT void dot(long n, const double a[3 * n], const double b[3 * n], double out[restrict n])

A bare pointer is refused, so no kernel can go unchecked. cffi and nanobind were measured in place of this: a call with
three small arrays takes 1.0 µs and 0.6 µs, against 0.1 µs. cffi checks neither type nor size. nanobind checks the type,
leaves sizes that depend on each other to code written by hand, and takes 7 s of C++ to compile.
"""

import re

_KERNEL = re.compile(r"^EXPORT (\w+) (\w+)\(([^{]*)\)\s*\{", re.MULTILINE)
_ARRAY = re.compile(r"(OPTIONAL )?(const )?(\w+) (\w+)\[(?:restrict )?(.+)\]")
_SCALAR = re.compile(r"(long |double |PyObject \*)(\w+)")
_SCALARS = {"long ": "PyLong_AsLong({})", "double ": "PyFloat_AsDouble({})", "PyObject *": "{}"}
_RESULTS = {"long": "PyLong_FromLong({})", "double": "PyFloat_FromDouble({})", "void": "({}, Py_NewRef(Py_None))"}
# The type of NumPy that each type of C is made of. Any other is a struct of longs and pointers.
_ELEMENTS = {
    "double": "NPY_DOUBLE",
    "Point": "NPY_DOUBLE",
    "Row": "NPY_DOUBLE",
    "Lattice": "NPY_DOUBLE",
    "float": "NPY_FLOAT",
    "Float4": "NPY_FLOAT",
    "long": "NPY_LONG",
    "int": "NPY_INT",
    "uint32_t": "NPY_UINT32",
}


def module_for(name: str, code: str) -> str:
    """What follows the kernels' own code."""
    kernels = _KERNEL.findall(code)
    wrappers = [_wrapper(*kernel) for kernel in kernels]
    entries = [f'{{"{function}", (PyCFunction)wrapped_{function}, METH_FASTCALL, NULL}},' for _, function, _ in kernels]
    return "\n".join([*wrappers, f"MODULE({name}, {' '.join(entries)})\n"])


def _wrapper(result: str, function: str, parameter_list: str) -> str:
    """The C function that checks Python's arguments, calls one kernel, and returns its result."""
    parameters = [" ".join(each.split()) for each in re.split(r",(?![^\[]*\])", parameter_list)]
    lines = [
        f"static PyObject *wrapped_{function}(PyObject *module, PyObject *const *arguments, Py_ssize_t how_many) {{",
        f"if (how_many != {len(parameters)})",
        f'return PyErr_Format(PyExc_TypeError, "{function} takes {len(parameters)} arguments");',
    ]
    names = []
    for number, parameter in enumerate(parameters):
        name, declaration = _declared(function, parameter, f"arguments[{number}]")
        names.append(name)
        lines += [declaration, "if (PyErr_Occurred()) return NULL;"]
    call = _RESULTS[result].format(f"{function}({', '.join(names)})")
    lines += [f"PyObject *result = {call};", "if (PyErr_Occurred()) Py_CLEAR(result);", "return result;", "}"]
    return "\n".join(lines)


def _declared(function: str, parameter: str, argument: str) -> tuple[str, str]:
    """The parameter's name, and the statement that gives it its checked value."""
    scalar = _SCALAR.fullmatch(parameter)
    if scalar:
        kind, name = scalar.groups()
        return name, f"{kind}{name} = {_SCALARS[kind].format(argument)};"
    array = _ARRAY.fullmatch(parameter)
    if not array:
        raise ValueError(f"The kernel {function} must declare the size of '{parameter}'.")
    optional, const, kind, name, count = array.groups()
    label = f'"{function}: {name}"'
    size = f"({count}) * sizeof({kind})"
    if kind in _ELEMENTS:
        value = f"array_of({argument}, {label}, {_ELEMENTS[kind]}, {size}, {int(not const)})"
    else:
        value = f"struct_of({argument}, {label}, {size})"
    if optional:
        value = f"{argument} == Py_None ? NULL : {value}"
    return name, f"{kind} *{name} = {value};"
