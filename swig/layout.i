// What faiss_rslm/_abi needs to check the loaded Faiss. Nothing here calls into Faiss.

%{
#include "faiss_abi/layout.h"

faiss_rslm::RangeResultProbe::~RangeResultProbe() = default;
%}

%inline %{
// A list of (class, field, kind, offset, size).
PyObject* declared_fields() {
    PyObject* list = PyList_New(0);
    for (const faiss_rslm::Field& field : faiss_rslm::declared_fields()) {
        PyObject* row = Py_BuildValue("sssnn", field.owner, field.name, field.kind, field.offset, field.size);
        if (list && (!row || PyList_Append(list, row) < 0)) Py_CLEAR(list);
        Py_XDECREF(row);
    }
    return list;
}

bool built_from_faiss_headers() {
#ifdef RSLM_FAISS_HEADERS
    return true;
#else
    return false;
#endif
}

// Any memory, as a pointer that Faiss's wrappers take for a `type`. None if they know no such type, which is
// also so when the two modules were made by SWIG versions that share no table of types.
PyObject* pointer_to(const char* type, size_t address) {
    swig_type_info* info = SWIG_TypeQuery(type);
    if (!info || !info->clientdata) Py_RETURN_NONE;
    return SWIG_Python_NewPointerObj(nullptr, reinterpret_cast<void*>(address), info, SWIG_POINTER_NOSHADOW);
}
%}
