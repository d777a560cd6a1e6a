"""The hosts that a lab has known, by their agents' names, so that an absent one can be named.

They are the keys of a bucket in which nothing expires. Each agent adds its own name.
"""

from collections.abc import Collection, Iterable, Mapping

from nats.js import JetStreamContext, api
from nats.js.kv import KeyValue

from bench.errors import InputError, NoCellsError
from bench.lab.changes import list_keys
from bench.lab.messages import Card, is_name

ALL = "all"
BUCKET = "cellbench-hosts"


class KnownHosts:
    def __init__(self, stream: JetStreamContext) -> None:
        self._stream = stream

    async def add(self, name: str) -> None:
        await (await self._open()).put(name, b"")

    async def names(self) -> set[str]:
        await self._open()
        known, _ = await list_keys(self._stream, BUCKET)
        return set(filter(is_name, known))

    async def forget(self, name: str) -> None:
        if name not in (known := await self.names()):
            raise InputError(f"the lab knows no host {name!r}; it knows {_list(known)}")
        await self._stream.purge_stream(f"KV_{BUCKET}", subject=f"$KV.{BUCKET}.{name}")

    async def _open(self) -> KeyValue:
        return await self._stream.create_key_value(bucket=BUCKET, storage=api.StorageType.MEMORY)


def shortfalls(known: Collection[str], cards: Mapping[str, Card]) -> dict[str, str]:
    """The hosts that give the lab no cells, each with a sentence that says so."""
    return {
        name: f"host {name} {'offers no cells' if name in cards else 'is absent'}"
        for name in sorted({*known, *cards})
        if name not in cards or not cards[name].addresses
    }


def require(names: Collection[str], known: Collection[str], cards: Mapping[str, Card]) -> None:
    """Raise unless each of these hosts offers cells. `ALL` stands for every known one."""
    short = shortfalls(known, cards)
    problems = [words for name, words in short.items() if {name, ALL} & {*names}]
    problems += [
        f"host {name} is not among those that the lab has known ({_list(known)})"
        for name in sorted({*names} - {*known, *cards, ALL})
    ]
    if ALL in names and not known:
        problems.append("the lab has known no host")
    if problems:
        raise NoCellsError(
            f"a required host is missing: {'; '.join(problems)}; check its agent and its cells"
        )


def _list(names: Iterable[str]) -> str:
    return ", ".join(sorted(names)) or "none"
