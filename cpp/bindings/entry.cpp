// Python finds a module by a function named after it, and each instruction set's has its own name.
#include <Python.h>

PyMODINIT_FUNC PyInit__core();

PyMODINIT_FUNC KRONGP_ENTRY() { return PyInit__core(); }
