"""The third layer: learning from responses, with surrogates, batches and campaigns."""
