"""Spelling suggestions among the words of Python's own manual.

This example needs the ``strings`` extra.
"""

import re
from pydoc_data.topics import topics

from fastmap import SimilarityIndex, StressMDS, plot

words = sorted(set(re.findall(r"\b[a-z]{3,}\b", " ".join(topics.values()))))
index = SimilarityIndex(metric="levenshtein", random_state=0).fit(words)

typos = ["fuction", "excepton", "strng", "arguement"]
_, found, cost = index.radius_neighbors(typos, radius=2, return_cost=True)
shown = []
labels = []
for typo, rows, checked in zip(typos, found, cost, strict=True):
    suggestions = [words[row] for row in rows[:2]]
    print(f"{typo}: {', '.join(suggestions)} ({checked} of {len(words)} words checked)")
    shown += [f"{typo}?", *suggestions]
    labels += [typo] * (1 + len(suggestions))

spellings = [word.rstrip("?") for word in shown]
Y = StressMDS(metric="levenshtein", random_state=0).fit_transform(spellings)
points = plot.embedding(Y, labels=labels, text=shown)
points.axes.set_title("Misspellings and their suggestions, by edit distance")
points.figure.savefig("spelling.png")
