// The usual `search` call in one step. Through Faiss's wrappers, its arguments cost more than a short search.

%{
namespace {

// The fields that NumPy's own macros compile into every extension, and which it therefore never moves.
struct ArrayHead {
    static constexpr int kContiguousAndAligned = 0x101;

    PyObject object;
    void* data;
    int ndim;
    Py_ssize_t *shape, *strides;
    PyObject *base, *dtype;
    int flags;
};

struct {
    PyObject *ndarray, *float32, *int64;
    // PyArray_Empty, which takes over a reference to the dtype.
    PyObject* (*empty)(int ndim, const Py_ssize_t* shape, PyObject* dtype, int fortran);
} numpy;
PyObject* this_name;

// NumPy keeps each function at its place in this table too. NumPy 2 renamed the module that has it.
void** numpy_functions() {
    PyObject* module = PyImport_ImportModule("numpy._core._multiarray_umath");
    if (!module) {
        PyErr_Clear();
        module = PyImport_ImportModule("numpy.core._multiarray_umath");
    }
    PyObject* capsule = module ? PyObject_GetAttrString(module, "_ARRAY_API") : nullptr;
    void* table = capsule ? PyCapsule_GetPointer(capsule, nullptr) : nullptr;
    Py_XDECREF(capsule);
    Py_XDECREF(module);
    return static_cast<void**>(table);
}

bool import_numpy() {
    constexpr size_t kEmpty = 184;
    PyObject* module = PyImport_ImportModule("numpy");
    void** functions = module ? numpy_functions() : nullptr;
    const bool found = functions && (numpy.ndarray = PyObject_GetAttrString(module, "ndarray")) &&
                       (numpy.float32 = PyObject_CallMethod(module, "dtype", "s", "float32")) &&
                       (numpy.int64 = PyObject_CallMethod(module, "dtype", "s", "int64"));
    Py_XDECREF(module);
    if (found) numpy.empty = reinterpret_cast<decltype(numpy.empty)>(functions[kEmpty]);
    return found && (this_name = PyUnicode_InternFromString("this"));
}

struct Reference {
    ~Reference() { Py_XDECREF(object); }
    template <class T>
    T* data() const {
        return static_cast<T*>(reinterpret_cast<ArrayHead*>(object)->data);
    }

    PyObject* object;
};

// Handed a proxy, SWIG would first format the name of its class.
bool unwrap(PyObject* proxy, swig_type_info* type, void** pointer) {
    const Reference wrapped{PyObject_GetAttr(proxy, this_name)};
    if (!wrapped.object) PyErr_Clear();
    return wrapped.object && SWIG_IsOK(SWIG_ConvertPtr(wrapped.object, pointer, type, SWIG_POINTER_NO_NULL));
}

// Takes (index, x, k, params). Returns (distances, labels), or None for arguments that need checks or conversions.
PyObject* search_plain(PyObject*, PyObject* const* arguments, Py_ssize_t count) {
    if (count != 4 || reinterpret_cast<PyObject*>(Py_TYPE(arguments[1])) != numpy.ndarray ||
        !PyLong_CheckExact(arguments[2])) {
        Py_RETURN_NONE;
    }
    const ArrayHead& x = *reinterpret_cast<ArrayHead*>(arguments[1]);
    int overflow;
    const long k = PyLong_AsLongAndOverflow(arguments[2], &overflow);
    void *index = nullptr, *params = nullptr;
    if (k < 1 || x.dtype != numpy.float32 || x.ndim != 2 || (~x.flags & x.kContiguousAndAligned) != 0 ||
        !unwrap(arguments[0], SWIGTYPE_p_faiss__Index, &index) ||
        (arguments[3] != Py_None && !unwrap(arguments[3], SWIGTYPE_p_faiss__SearchParameters, &params)) ||
        x.shape[1] != static_cast<faiss::Index*>(index)->d) {
        Py_RETURN_NONE;
    }
    const Py_ssize_t n = x.shape[0], shape[] = {n, k};
    const auto empty = [&](PyObject* dtype) { return numpy.empty(2, shape, Py_NewRef(dtype), 0); };
    const Reference distances{empty(numpy.float32)}, labels{distances.object ? empty(numpy.int64) : nullptr};
    if (!labels.object) return nullptr;
    try {
        const WithoutGil released;
        static_cast<faiss::Index*>(index)->search(n, static_cast<float*>(x.data), k, distances.data<float>(),
                                                  labels.data<idx_t>(), static_cast<faiss::SearchParameters*>(params));
    } catch (const std::bad_alloc&) {
        return PyErr_NoMemory();
    } catch (const std::exception& error) {
        if (!PyErr_Occurred()) PyErr_SetString(PyExc_RuntimeError, error.what());
        return nullptr;
    }
    return PyTuple_Pack(2, distances.object, labels.object);
}

PyMethodDef plain_calls[] = {
    {"search_plain", reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(search_plain)), METH_FASTCALL, nullptr},
    {}};

}  // namespace
%}

%init %{
if (!import_numpy() || PyModule_AddFunctions(m, plain_calls) < 0) return -1;
%}
