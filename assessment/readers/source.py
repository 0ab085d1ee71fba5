"""The table that names an assessment, and handing it to the reader of whatever that is."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, PrivateAttr, ValidationError

from assessment.data.dataset import Dataset
from assessment.data.files import Files
from assessment.data.folders import CHECK
from assessment.readers import READERS
from assessment.readers.assessed import Assessed
from assessment.readers.base import Reader
from assessment.readers.finding import Choice, NothingFound, Search, Use
from operating_models.common.errors import InputError, suggest
from operating_models.common.spec import Spec, key, problems_in, refuse

ANY = "assessment"
#: The readers that a key of their own names.
NAMED = {kind.tag: kind for kind in READERS if kind.tag != ANY}
TAGS = [ANY, *NAMED]
#: The keys that supply estimates, which a folder then need not have.
_SUPPLYING = {"numbers", "F"}
_NOTICES = f"notices{CHECK}"


def keys_of(tag: str, use: Use) -> set[str]:
    """Those that may stand in a table that names its assessment by this one."""
    kinds = READERS if tag == ANY else [NAMED[tag]]
    fields = {name for kind in kinds for name in kind.model_fields} - {*TAGS}
    return {tag, *fields} - {name for kind in kinds for name in _idle(kind, use)}


def _idle(kind: type[Reader], use: Use) -> dict[str, str]:
    if use == "inputs":
        return dict.fromkeys(
            kind.estimate_keys, "has no effect, since a fit makes its own estimates"
        )
    return dict.fromkeys(kind.input_keys, "applies only to the data of a fit")


class Source(Spec):
    """An assessment of any kind. The keys of that kind, from those below, may stand beside it."""

    model_config = ConfigDict(extra="allow")

    assessment: str = key(
        ..., 'A folder or file. One of several objects that R saved is named as "FILE#object".'
    )
    #: The key by which it was named.
    _tag: str = PrivateAttr(ANY)

    @classmethod
    def parse(cls, table: Any, use: Use) -> "Source | None":
        """That which a table names, validated for one use; or None if it names none."""
        keys = dict(table) if isinstance(table, Mapping) else {}
        tags = [tag for tag in TAGS if tag in keys]
        if not tags:
            return None
        if len(tags) > 1:
            refuse([((), f"{' and '.join(tags)} set the same thing: give only one")])
        kinds = READERS if tags == [ANY] else [NAMED[tags[0]]]
        idle = {name: cause for kind in kinds for name, cause in _idle(kind, use).items()}
        known = keys_of(tags[0], use)
        refuse(
            ((name,), idle.get(name) or f"unknown key. {suggest(name, sorted(known))}")
            for name in keys
            if name not in known
        )
        if tags != [ANY]:
            kinds[0].model_validate(keys)
        source = cls.model_validate({ANY: keys.pop(tags[0]), **keys})
        source._tag = tags[0]
        return source

    @property
    def tag(self) -> str:
        return self._tag

    def estimates(self, files: Files) -> Assessed:
        reader, notices = self._reader(files, "estimates")
        stock = reader.estimates(files)
        return replace(stock, notices=(*notices, *stock.notices))

    def data(self, files: Files) -> Dataset:
        reader, notices = self._reader(files, "inputs")
        dataset = reader.data(files)
        dataset.notices[:0] = notices
        return dataset

    def _choose(self, path: Path, use: Use) -> Choice:
        """A reader's own key gives it a folder that it can read, whatever else is there."""
        keys = self.model_extra or {}
        search = Search(self.assessment, path, READERS)
        has_surveys = "surveys" in keys
        if self.tag == ANY:
            return search.choose(use, has_surveys=has_surveys)
        own = Choice(NAMED[self.tag], {self.tag: self.assessment}, [])
        is_supplied = path.is_dir() and not _SUPPLYING.isdisjoint(keys)
        if search.exists and not (is_supplied or search.serves(own.reader, use)):
            with suppress(NothingFound):
                return search.choose(use, has_surveys=has_surveys)
        return own

    def _reader(self, files: Files, use: Use) -> tuple[Reader, list[str]]:
        """The choice is kept with the files, so that it is made once, and needs no folder again."""

        def select(path: Path) -> dict[str, str]:
            reader, keys, notices = self._choose(path, use)
            return {"choice": json.dumps([reader.__name__, keys]), _NOTICES: json.dumps(notices)}

        given = self.model_extra or {}
        purpose = " ".join([use, "by", self.tag, *sorted(given.keys() & {"surveys", *_SUPPLYING})])
        if self.tag in NAMED and not files.can_extract(self.assessment, purpose):
            return NAMED[self.tag].model_validate({self.tag: self.assessment, **given}), []
        kept = files.extract(self.assessment, select, purpose)
        name, keys = json.loads(kept["choice"])
        notices = json.loads(kept[_NOTICES])
        kind = next(kind for kind in READERS if kind.__name__ == name)
        label = files.label(self.assessment)
        if idle := [name for name in given if name not in kind.model_fields]:
            raise InputError(f"{label}: takes no key {' or '.join(idle)}. {notices[0]}")
        try:
            return kind.model_validate(keys | given), notices
        except ValidationError as error:
            causes = (f"{'.'.join(map(str, at))}: {cause}" for at, cause in problems_in(error))
            raise InputError("; ".join(causes)) from None
