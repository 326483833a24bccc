# SPDX-License-Identifier: GPL-3.0-or-later
"""Lists on the command line, separated by spaces or commas."""


def split_words(words: list[str]) -> list[str]:
    return [part for word in words for part in word.split(",") if part]


def detector_texts(words: list[str]) -> list[str]:
    """Commas separate detectors, except before a KEY=VALUE, which belongs to the one before."""
    texts: list[str] = []
    for part in split_words(words):
        if texts and ":" in texts[-1] and "=" in part.partition(":")[0]:
            texts[-1] += f",{part}"
        else:
            texts.append(part)
    return texts
