// The Faiss that we build against: its own headers, or our declarations of the release that RSLM_FAISS_ABI
// names, as 11601 for 1.16.1. The faiss-cpu wheels ship the library but no headers.
#pragma once

#ifdef RSLM_FAISS_HEADERS
#include <faiss/IndexFlat.h>
#include <faiss/IndexIVF.h>
#include <faiss/impl/AuxIndexStructures.h>
#include <faiss/impl/DistanceComputer.h>
#include <faiss/impl/FaissException.h>
#include <faiss/impl/IDSelector.h>
#include <faiss/impl/ResultHandler.h>
#include <faiss/utils/random.h>
#include <faiss/utils/utils.h>
#define RSLM_FAISS_ABI (FAISS_VERSION_MAJOR * 10000 + FAISS_VERSION_MINOR * 100 + FAISS_VERSION_PATCH)
#else
#include "faiss_abi/index_ivf.h"
#include "faiss_abi/list_views.h"
#endif
