"""Real client libraries on Rslm indexes, as docs/compatibility.md shows them. Nothing is downloaded."""

import faiss
import numpy as np
import pytest

import faiss_rslm

pytestmark = [pytest.mark.clients, pytest.mark.usefixtures("registered")]

D = 64
X = np.random.default_rng(0).standard_normal((2500, D), np.float32)
X /= np.linalg.norm(X, axis=1, keepdims=True)
TEXTS = [str(row) for row in range(len(X))]  # a text's embedding is the row of that number


def ready_index(description):
    index = faiss.index_factory(D, description, faiss.METRIC_INNER_PRODUCT)
    index.train(X)
    if isinstance(index, faiss.IndexIVF):
        index.nprobe = 4
    return index


@pytest.mark.parametrize("description", ["IVF16,Rslm2G", "Rslm4", "L2norm,IVF16,Rslm1G+2G"])
def test_hugging_face_datasets(description, tmp_path):
    from datasets import Dataset

    dataset = Dataset.from_dict({"text": TEXTS, "embedding": X})
    dataset.add_faiss_index(
        "embedding", string_factory=description, metric_type=faiss.METRIC_INNER_PRODUCT, train_size=len(X)
    )
    if description.startswith("IVF"):
        dataset.get_index("embedding").faiss_index.nprobe = 4
    scores, examples = dataset.get_nearest_examples("embedding", X[1234], k=5)
    assert examples["text"][0] == "1234"

    dataset.save_faiss_index("embedding", tmp_path / "a.index")
    assert faiss_rslm.read_index(tmp_path / "a.index").ntotal == len(X)
    dataset.drop_index("embedding")
    dataset.load_faiss_index("embedding", tmp_path / "a.index")
    again = dataset.get_nearest_examples("embedding", X[1234], k=5)
    assert (again.scores.tolist(), again.examples["text"]) == (scores.tolist(), examples["text"])


@pytest.mark.parametrize("description", ["Rslm4", "IVF16,Rslm2G"])
def test_langchain(description, tmp_path):
    from langchain_community.docstore.in_memory import InMemoryDocstore
    from langchain_community.vectorstores import FAISS
    from langchain_community.vectorstores.utils import DistanceStrategy
    from langchain_core.embeddings import Embeddings

    class Rows(Embeddings):
        def embed_query(self, text):
            return X[int(text)].tolist()

        def embed_documents(self, texts):
            return [self.embed_query(text) for text in texts]

    options = {"distance_strategy": DistanceStrategy.MAX_INNER_PRODUCT}

    def store_of(texts):
        store = FAISS(Rows(), ready_index(description), InMemoryDocstore(), {}, **options)
        store.add_texts(texts, ids=texts)
        return store

    def nearest(store, text):
        return store.similarity_search(text, k=1)[0].page_content

    if description == "Rslm4":  # LangChain's merge and delete take ids to be positions
        store = store_of(TEXTS[:1000])
        store.merge_from(store_of(TEXTS[1000:]))
        store.delete(["5"])
        assert nearest(store, "5") != "5"
    else:
        store = store_of(TEXTS)
        store.index.make_direct_map()
    assert store.max_marginal_relevance_search("2000", k=3)[0].page_content == "2000"

    store.save_local(str(tmp_path))
    options["allow_dangerous_deserialization"] = True
    for each in (
        store,
        FAISS.load_local(str(tmp_path), Rows(), **options),
        FAISS.deserialize_from_bytes(store.serialize_to_bytes(), Rows(), **options),
    ):
        assert each.index.codec in description
        assert [nearest(each, text) for text in ("4", "6", "2499")] == ["4", "6", "2499"]


@pytest.mark.parametrize("description", ["Rslm4", "IVF16,Rslm2G"])
def test_llama_index(description, tmp_path):
    from llama_index.core import MockEmbedding, QueryBundle, StorageContext, VectorStoreIndex, load_index_from_storage
    from llama_index.core.schema import TextNode
    from llama_index.vector_stores.faiss import FaissVectorStore

    unused = {"embed_model": MockEmbedding(embed_dim=D), "transformations": [lambda nodes: nodes]}
    nodes = [TextNode(text=text, embedding=row.tolist()) for text, row in zip(TEXTS[:300], X, strict=False)]
    storage = StorageContext.from_defaults(vector_store=FaissVectorStore(ready_index(description)))
    index = VectorStoreIndex(nodes, storage_context=storage, **unused)
    storage.persist(tmp_path)

    store = FaissVectorStore.from_persist_dir(str(tmp_path))
    loaded = load_index_from_storage(StorageContext.from_defaults(vector_store=store, persist_dir=tmp_path), **unused)
    assert store.client.codec in description
    for each in (index, loaded):
        (hit,) = each.as_retriever(similarity_top_k=1).retrieve(QueryBundle("", embedding=X[123].tolist()))
        assert hit.text == "123"
