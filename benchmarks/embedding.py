"""Turn texts into vectors, with public models that are loaded by name."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm, trange

from faiss_rslm.vector_files import Vectors

_BATCH = 128
_WINDOW, _WINDOWS_A_BATCH, _BATCHES = 256, 8, 53
_BATCHES_OF_STATES = 3
_LAYER, _HEAD = 2, 5


def _pretrained(name: str) -> tuple[Any, Any]:
    transformers = import_module("transformers")
    return transformers.AutoTokenizer.from_pretrained(name), transformers.AutoModel.from_pretrained(name).eval()


def sentences(texts: Sequence[str], name: str, layers: int = 1) -> Vectors:
    """The mean over each text of a Sentence-Transformers model's last ``layers``, shortest text first."""
    torch, (tokenizer, model) = import_module("torch"), _pretrained(f"sentence-transformers/{name}")
    texts, pooled = sorted(texts, key=len), []  # Batches of like length need little padding.
    with torch.inference_mode():
        for start in trange(0, len(texts), _BATCH, desc="embedding texts", leave=False):
            batch = tokenizer(texts[start : start + _BATCH], padding=True, return_tensors="pt")
            states = torch.cat(model(**batch, output_hidden_states=True).hidden_states[-layers:], dim=2)
            mask = batch["attention_mask"].unsqueeze(2)
            pooled.append(((states * mask).sum(1) / mask.sum(1)).numpy())
    return np.concatenate(pooled)


def passages(texts: list[str]) -> Vectors:
    """By WordLlama, whose makers ship its weights in its package. It is fast enough for a million texts."""
    wordllama = import_module("wordllama")
    model = wordllama.WordLlama.load(cache_dir=Path(str(wordllama.__file__)).parent, disable_download=True)
    return np.asarray(model.embed(texts, batch_size=1024))


class Reader:
    """distilgpt2, as it reads the start of a long text in windows."""

    def __init__(self, text: str) -> None:
        tokenizer, self._model = _pretrained("distilbert/distilgpt2")
        self._model.requires_grad_(False)
        tokens = tokenizer(text, return_tensors="pt", verbose=False).input_ids[0]
        self._batches = tokens[: _BATCHES * _WINDOWS_A_BATCH * _WINDOW].reshape(-1, _WINDOWS_A_BATCH, _WINDOW)

    def output_layer(self) -> tuple[Vectors, Vectors]:
        """The embedding of each token, and hidden states, whose inner products with those are the logits."""
        states = [self._model(batch).last_hidden_state.flatten(0, 1) for batch in self._batches[:_BATCHES_OF_STATES]]
        return self._model.wte.weight.numpy(), np.concatenate([batch.numpy() for batch in states])

    def attention(self) -> tuple[Vectors, Vectors]:
        """The key and the query of each position, in one attention head."""
        blocks, found = self._model.h, []

        def record(module: Any, inputs: Any, output: Any) -> None:
            by_head = output.flatten(0, 1).unflatten(1, (3, self._model.config.n_head, -1))  # Query, key and value.
            found.append(by_head[:, :2, _HEAD].numpy().copy())

        self._model.h = blocks[: _LAYER + 1]
        with blocks[_LAYER].attn.c_attn.register_forward_hook(record):
            for batch in tqdm(self._batches, desc="reading", leave=False):
                self._model(batch, use_cache=False)
        self._model.h = blocks
        pairs = np.concatenate(found)
        return pairs[:, 1], pairs[:, 0]
