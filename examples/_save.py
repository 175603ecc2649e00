"""Where the examples put their pictures: ./pictures."""

from pathlib import Path


def place(name):
    path = Path("pictures", name)
    path.parent.mkdir(exist_ok=True)
    print(f"Saving {path}")
    return path


def save(figure, name):
    figure.savefig(place(f"{name}.png"), dpi=100)
