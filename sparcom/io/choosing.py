"""Choose among the stacks of a source, or join them, or say which flag would."""

from sparcom.errors import InputError
from sparcom.io.readers.arrays import check_pixels
from sparcom.io.stacks.axes import check_index
from sparcom.io.stacks.joined import joined
from sparcom.io.stacks.stack import Contents, Stack, printable, reading


def choose(contents: Contents, name: str, series: int | None, dataset: str | None) -> Stack | None:
    """Return the stack that is asked for or is the only one, or None if it takes a flag."""
    count = len(contents.labels)
    names = contents.names
    index = 0 if count == 1 else contents.default
    if series is not None:
        held = f"{count} series" if names is None else "datasets, which --dataset picks"
        check_index("--series", series, count if names is None else 1, f"{name} holds {held}")
        index = series if names is None else index
    if dataset is not None:
        if names is None:
            raise InputError(f"--dataset is for HDF5, .mat and Zarr. Leave it out for {name}.")
        key = str(dataset).lstrip("/")
        key = contents.aliases.get(key, key)
        if key not in names:
            raise InputError(
                f"{name} has no image called {dataset!r}. It {ask_for_choice(contents)}"
            )
        index = names.index(key)
    if index is None:
        if contents.refusal:
            raise InputError(contents.refusal)
        return None
    with reading(name):
        stack = contents.load(index)
    check_pixels(stack.shape, stack.store.dtype, name)
    return stack


def join_stacks(contents: Contents, name: str, axes: str | None) -> Stack | None:
    """Return stacks that are alike as one, if each is a frame or `axes` has time."""
    asked = "T" in str(axes).upper()
    if not (asked or contents.flat):
        return None
    stack = joined(contents, name)
    if stack is None and contents.flat:
        raise InputError(
            f"{name} holds only single images, such as {_listing(contents)}. They are not one "
            "movie's frames, which would be alike and numbered without gaps. Save those as one "
            "array."
        )
    if stack is not None:
        check_pixels(stack.shape, stack.store.dtype, name)
    return stack


def ask_for_choice(contents: Contents) -> str:
    """Return the end of a sentence that lists the stacks and names the flag that picks one."""
    if contents.names:
        return f"holds {_listing(contents)}. Choose with --dataset NAME."
    held = f"{contents.problem}. As series it holds" if contents.problem else "holds the series"
    return f"{held} {_listing(contents)}. Choose with --series (0 to {len(contents.labels) - 1})."


def _listing(contents: Contents) -> str:
    keys = contents.names or range(len(contents.labels))
    pairs = zip(keys, contents.labels[:12], strict=False)
    shown = [printable(f"{key} ({label})") for key, label in pairs]
    return ", ".join(shown) + (" and more" if len(keys) > len(shown) else "")


def offer_to_join(contents: Contents, name: str) -> str:
    """Return the advice to join the stacks, if that would work."""
    if (stack := joined(contents, name)) is None:
        return ""
    axes = "".join(stack.axes[axis] for axis in stack.order).replace("Q", "C", 1).replace("Q", "Z")
    return f"If they are parts of one movie, join them end to end with --axes {axes}."
