"""Choose among the stacks of a source, or join them, or say which flag would."""

from typing import Any

from sparcom.errors import InputError
from sparcom.io.messages import listed, printable
from sparcom.io.picking import check_index, relabel
from sparcom.io.stacks.joined import joined
from sparcom.io.stacks.stack import Contents, Stack


def choose(
    contents: Contents, name: str, axes: str | None, series: int | None, dataset: str | None
) -> Stack | None:
    """Return the stack that is meant, with its axes labelled, or None if that takes a flag.

    Without a choice, stacks that are alike are joined if each is a frame or `axes` has time.
    """
    key = _chosen_key(contents, name, series, dataset)
    stack = None
    if key is not None:
        stack = contents.open(key, name)
    elif contents.refusal:
        raise InputError(contents.refusal)
    elif contents.flat or "T" in str(axes).upper():
        stack = joined(contents, name)
    if stack is None and contents.flat:
        raise InputError(
            f"{name} holds only single images, such as {_listing(contents)}. They are not one "
            "movie's frames, which would be alike and numbered without gaps. Save those as one "
            "array."
        )
    return stack and relabel(stack, axes, name)


def choosing_flag(contents: Contents) -> str:
    """Return the flag that picks one of the stacks."""
    return "--dataset NAME" if contents.named else f"--series (0 to {len(contents.labels) - 1})"


def ask_for_choice(contents: Contents) -> str:
    """Return the end of a sentence that lists the stacks and names the flag that picks one."""
    held = "holds" if contents.named else "holds the series"
    if contents.problem:
        held = f"{contents.problem}. As series it holds"
    return f"{held} {_listing(contents)}. Choose with {choosing_flag(contents)}."


def offer_to_join(contents: Contents, name: str) -> str:
    """Return the advice to join the stacks, if that would work."""
    if (stack := joined(contents, name)) is None:
        return ""
    axes = "".join(stack.axes[axis] for axis in stack.order).replace("Q", "C", 1).replace("Q", "Z")
    return f"If they are parts of one movie, join them end to end with --axes {axes}."


def _chosen_key(contents: Contents, name: str, series: int | None, dataset: str | None) -> Any:
    if series is not None:
        count = 1 if contents.named else len(contents.labels)
        held = "datasets, which --dataset picks" if contents.named else f"{count} series"
        check_index("--series", series, count, f"{name} holds {held}")
    if dataset is None:
        return contents.obvious if series is None or contents.named else series
    if not contents.named:
        raise InputError(f"--dataset is for HDF5, .mat and Zarr. Leave it out for {name}.")
    key = str(dataset).lstrip("/")
    key = contents.aliases.get(key, key)
    if key not in contents.labels:
        raise InputError(f"{name} has no image called {dataset!r}. It {ask_for_choice(contents)}")
    return key


def _listing(contents: Contents) -> str:
    return listed([printable(f"{key} ({label})") for key, label in contents.labels.items()], 12)
