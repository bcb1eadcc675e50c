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
    PyObject *ndarray, *empty, *float32, *int64;
} numpy;
PyObject* this_name;

bool import_numpy() {
    PyObject* module = PyImport_ImportModule("numpy");
    const bool found = module && (numpy.ndarray = PyObject_GetAttrString(module, "ndarray")) &&
                       (numpy.empty = PyObject_GetAttrString(module, "empty")) &&
                       (numpy.float32 = PyObject_CallMethod(module, "dtype", "s", "float32")) &&
                       (numpy.int64 = PyObject_CallMethod(module, "dtype", "s", "int64"));
    Py_XDECREF(module);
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
    const Py_ssize_t n = x.shape[0];
    const Reference rows{PyLong_FromSsize_t(n)}, shape{rows.object ? PyTuple_Pack(2, rows.object, arguments[2]) : nullptr};
    const auto empty = [&](PyObject* after, PyObject* dtype) {
        return after ? PyObject_CallFunctionObjArgs(numpy.empty, shape.object, dtype, nullptr) : nullptr;
    };
    const Reference distances{empty(shape.object, numpy.float32)}, labels{empty(distances.object, numpy.int64)};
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
