/* What compiled.py puts before each C file to make it a Python module. */
#include <Python.h>
#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#include <numpy/arrayobject.h>

#define EXPORT static
#define OPTIONAL /* marks an array for which Python may pass None */

/* The data of a NumPy array of this type and size. The argument outlives the call, so no hold on it is kept. */
static void *array_of(PyObject *object, const char *name, int type, Py_ssize_t bytes, int is_written)
{
    PyArrayObject *array = (PyArrayObject *)object;
    if (!PyArray_Check(object) || !PyArray_EquivTypenums(PyArray_TYPE(array), type) || !PyArray_ISNOTSWAPPED(array))
        return PyErr_Format(PyExc_TypeError, "%s is not an array of the kernel's type", name);
    if (PyArray_NBYTES(array) != bytes)
        return PyErr_Format(PyExc_ValueError, "%s has the wrong size: %zd bytes for %zd", name, PyArray_NBYTES(array), bytes);
    if (!PyArray_IS_C_CONTIGUOUS(array) || (is_written && !PyArray_ISWRITEABLE(array)))
        return PyErr_Format(PyExc_ValueError, "%s is not contiguous, or is read-only", name);
    return PyArray_DATA(array);
}

/* A struct, from `structure` in compiled.py. */
static void *struct_of(PyObject *object, const char *name, Py_ssize_t bytes)
{
    if (!PyBytes_Check(object) || PyBytes_GET_SIZE(object) != bytes)
        return PyErr_Format(PyExc_TypeError, "%s is not a struct of the kernel's type", name);
    return PyBytes_AS_STRING(object);
}

/* Made in two phases, it stays out of sys.modules, where SciPy would take ours for the package `sparse`. */
#define MODULE(name, ...)                                                              \
    static PyMethodDef methods[] = {__VA_ARGS__{NULL}};                                \
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, #name, NULL, 0, methods}; \
    PyMODINIT_FUNC PyInit_##name(void)                                                 \
    {                                                                                  \
        import_array();                                                                \
        return PyModuleDef_Init(&definition);                                          \
    }

/* Asks for what lies some way ahead in an array that is read once, in short rows. The processor does not foresee that
 * far enough by itself, and such a pass then waits for memory half of its time. */
#define READ_AHEAD(place) __builtin_prefetch((const char *)(place) + 4096)
