"""From one Arrow type to another, keeping the values that a user would recognise."""

import pyarrow as pa

from recall_assets.arrays.columns import strings


def plain_type(kind: pa.DataType) -> pa.DataType:
    """One type for each kind of value, whatever its layout in the file."""
    if isinstance(kind, pa.BaseExtensionType):
        return plain_type(kind.storage_type)
    if pa.types.is_dictionary(kind):
        return plain_type(kind.value_type)
    if kind in (pa.large_string(), pa.string_view()):
        return pa.string()
    return pa.binary() if kind in (pa.large_binary(), pa.binary_view()) else kind


def convert(array: pa.Array, kind: pa.DataType) -> pa.Array:
    """`array` as `kind`. Anything can become text, and a whole number does so without '.0' or 'e+15'."""
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    if array.type == kind:
        return array
    source = plain_type(array.type)
    if kind == pa.string() and not (source == kind or pa.types.is_integer(source)):
        return strings([as_text(value) for value in array.to_pylist()])
    return array.cast(kind, safe=False)


def as_text(value: object) -> str | None:
    if value is None or value != value:
        return None
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value.hex() if isinstance(value, bytes) else str(value)
