"""Objects to records: text with spans, or tokens with tags. Their layouts say where those are."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from crftool.corpus.labels import UNKNOWN
from crftool.corpus.text.records import DOCUMENT_KEY, EXACT, Record, Span
from crftool.corpus.text.units import CODE_POINTS, UTF16, in_unit
from crftool.errors import counted, quoted, warn
from crftool.formats import OUTPUT_KEYS, layouts, module, other_keys, tag_lists
from crftool.formats.layouts import GENERIC, SPAN_KEYS, TAG_KEYS, TOKEN_KEYS, Layout, at, says
from crftool.formats.opening import Opening
from crftool.formats.span_lists import (
    Fault,
    Object,
    has_offsets,
    is_list_of,
    shown,
    span_lists,
    spans_in,
)

SHAPES = (
    'write a record on each line, as {"text": "Ada left", "label": [[0, 3, "PER"]]} or'
    ' {"tokens": ["Ada", "left"], "tags": ["B-PER", "O"]}'
)
Lists = dict[str, list[Any]]


class ObjectReader:
    """Of one file. Call `report` at its end."""

    def __init__(self, opening: Opening) -> None:
        self._name, self._field = opening.name, opening.options.text_field
        self._names = tuple(opening.options.label_names or ())
        self._purpose, self._is_for_learning = opening.purpose, not opening.purpose.is_stream
        # Only labels can call for other tokens than those of the field that the user has named.
        usual = () if self._field and not opening.purpose.needs_labels else TOKEN_KEYS
        self._token_keys = (self._field, *usual) if self._field else usual
        self._has_text = False  # some record has had it
        self._tag_keys: list[str] | None = None
        self._text_key: str | None = None  # of several, the one that spans have shown
        self._refused: list[int] = []
        self._textless: list[tuple[int, str]] = []  # each line, and the cause
        self._warned: set[str] = set()

    def records(
        self,
        value: Any,
        line: int,
        number: int = 0,
        written: str | Object | None = None,
        given: Layout | None = None,
    ) -> Iterator[Record]:
        """None, one or several. Nothing is raised: a record that is bad has its fault.

        Its other keys come from what was `written`: the JSON text, or the object as it was stored.
        """
        try:
            if type(value) is list and len(value) == 2 and type(value[0]) is str:  # spaCy's pair
                rest = value[1] if type(value[1]) is dict else {"entities": value[1]}
                value, given, written = rest | {"text": value[0]}, given or layouts.SPACY, None
            if type(value) is not dict:
                raise Fault(f"{shown(value)} is no record; {SHAPES}")
            is_record = "text" in value or self._field in value
            if not is_record and (inner := self._unwrapped(value, line)) is not None:
                yield from inner
                return
            for record in self._of_object(value, line, given):
                if self._purpose.output_keys:
                    record = record._replace(others=self._others(value, written or value, record))
                yield record._replace(number=number) if number else record
        except Fault as fault:
            opens = type(value) is dict and value.get(DOCUMENT_KEY) is True
            yield Record(line, "", opens_document=opens, fault=str(fault), number=number)

    def report(self) -> None:
        if self._refused:
            warn(
                f"{self._name}:{self._refused[0]}: {counted(len(self._refused), 'record')} left"
                " out, since the `answer` is not `accept`; to use one, remove that key"
            )
        if self._textless:
            (line, cause), count = self._textless[0], counted(len(self._textless), "record")
            warn(f"{self._name}:{line}: {count} with no text, and so with no spans: {cause}")

    def _of_object(self, whole: Object, line: int, given: Layout | None) -> list[Record]:
        purpose, value = self._purpose, whole if self._field else _less_passed_on(whole)
        tools = layouts.layouts_of(tuple(value), type(value.get("data")) is dict)
        layout, *others = tools or [given or GENERIC]
        if layout.may_be_chance and _is_chance(value, layout):
            layout = GENERIC
        is_refused = says(value, layout.refused) if layout.refused else False
        if not purpose.keeps_records and (is_refused or (value is not whole and _refuses(whole))):
            self._refused.append(line)
            return []
        parts = _labellings(value, layout, self._field) if layout.each else iter([value])
        if not purpose.needs_labels:
            return [self._unlabelled(next(parts), layout, line)]
        if is_refused:  # so its labels are not known
            record = self._unlabelled(value, layout, line)
            if not (columns := record.columns):
                return [record._replace(spans=[], is_partial=True)]
            for key in list(columns)[1:][-1:]:
                columns[key] = [UNKNOWN] * len(columns[key])
            return [record]
        return [self._record(one, layout, line, bool(layout.tool) and not others) for one in parts]

    def _unlabelled(self, value: Object, layout: Layout, line: int) -> Record:
        """With the tokens that it has for `eval`, if its labels can be read at all."""
        try:
            return self._record(value, layout, line, is_sure=True)
        except Fault:
            text, opens_document = self._text(value, layout, {}), value.get(DOCUMENT_KEY) is True
            if words := tag_lists.token_key(value, text, self._token_keys):
                return Record(line, text or "", None, {words: value[words]}, opens_document)
            text = self._no_text(value, line) if text is None else text
            self._has_text |= bool(text)
            return Record(line, text, None, None, opens_document)

    def _no_text(self, value: Object, line: int) -> str:
        """Until some record has had a text, a missing key is more likely the wrong one."""
        if self._purpose.keeps_records and (text := self._text(value, GENERIC, {})) is not None:
            return text  # the keys that show a tool were there by chance
        holder = value["data"] if type(value.get("data")) is dict else value
        keys = [self._field] if self._field else [*layouts.TEXT_KEYS, *TOKEN_KEYS]
        found: Any = next((one[key] for key in keys for one in (holder, value) if key in one), [])
        cause = self._why_no_text(value, None)
        is_elsewhere = value and type(found) in (list, dict) and not self._has_text
        if is_elsewhere or not self._purpose.keeps_records:
            raise Fault(cause)
        if found is not None and found == found:  # pandas may write NaN for null
            self._textless.append((line, cause.partition("; ")[0]))
        return ""

    def _others(self, value: Object, written: str | Object, record: Record) -> str:
        """All but the text and the tokens, where the output has those under the same keys."""
        taken, tokens = self._purpose.output_keys, next(iter((record.columns or {}).items()), None)
        same = {tokens[0]} & {*taken} if tokens else set()
        if value.get("text") == record.text and (
            not tokens or "".join("".join(tokens[1]).split()) == "".join(record.text.split())
        ):
            same.add("text")
        if len(same) == len(value):
            return ""
        found = (
            other_keys.written_in(written)
            if isinstance(written, str)
            else other_keys.encoded(written)
        )
        return other_keys.pasted({k: v for k, v in found.items() if k not in same}, taken)

    def _unwrapped(self, value: Object, line: int) -> Iterator[Record] | None:
        """The records of a file that is one object."""
        if "tokens" in value or "words" in value:
            return None
        for sign, (key, layout) in layouts.WRAPPERS.items():
            if sign in value and type(value.get(key)) is list and "data" not in value:
                items = ((n, one) for n, one in enumerate(value[key], 1) if one is not None)
                return (x for n, one in items for x in self.records(one, line, n, given=layout))
        if any(True for path in layouts.BIOC for _ in at(value, path)):
            return module("bioc").records_of(value, self._name, line, self._purpose)
        return None

    def _record(self, value: Object, layout: Layout, line: int, is_sure: bool) -> Record:
        lists, opens_document = span_lists(value, layout), value.get(DOCUMENT_KEY) is True
        text = self._text(value, layout, lists)
        is_open = "label" in layout.spans  # or else any tags in it were only imported
        words = tag_lists.token_key(value, text, self._token_keys) if is_open else None
        self._has_text |= bool(words) or text is not None
        if words and (text is None or [*lists] in ([], ["spans"]) or not value[words]):
            columns = self._columns(value, words, line)
            if len(columns) > 1 or not any(lists.values()):
                return Record(line, text or "", None, columns, opens_document)
        if text is None and words:
            raise Fault(self._why_no_text(value, words))
        if text is None:
            return Record(line, self._no_text(value, line), None, None, opens_document)
        if layout.unlabelled and says(value, layout.unlabelled):
            return Record(line, text, [], None, opens_document, is_partial=True)
        if lists:
            spans, unit = self._spans(lists, layout, text, line, is_sure)
        else:
            self._check_unread(value, layout, line)
            spans, unit = [], None
        is_partial = bool(layout.partial) and says(value, layout.partial)
        may_be_unseen = layout.tool in ("", "doccano") and "id" in value
        found = spans if lists or layout.omits_none else None
        return Record(line, text, found, None, opens_document, is_partial, may_be_unseen, unit)

    def _text(self, value: Object, layout: Layout, lists: Lists) -> str | None:
        named = self._field
        for path in (named, f"data.{named}") if named else layout.text:
            if type(text := value.get(path)) is str:
                return text
            if path.endswith("*"):
                return self._likeliest(value if path == "*" else value["data"], lists)
            if "." in path and type(text := _inside(value, path)) is str:
                return text
        return None

    def _likeliest(self, holder: Object, lists: Lists) -> str | None:
        """Its one string; or else the key that last had the text of a span."""
        texts = {k: v for k, v in holder.items() if type(v) is str and k not in layouts.BOOKKEEPING}
        quotes = [x.get("text") for items in lists.values() for x in items if type(x) is dict]
        if len(texts) > 1 and (first := next((x for x in quotes if type(x) is str), None)):
            fits = [key for key, text in texts.items() if first.split("\\n")[0] in text]
            self._text_key = fits[0] if len(fits) == 1 else self._text_key
        return next(iter(texts.values())) if len(texts) == 1 else texts.get(self._text_key or "")

    def _spans(
        self, lists: Lists, layout: Layout, text: str, line: int, is_sure: bool
    ) -> tuple[list[Span], str | None]:
        """With their unit. A tool passes on keys that it does not edit, so those may be stale."""

        def under(key: str) -> list[Span]:
            found = [*spans_in(lists[key], layout, text, line, self._names)] if lists[key] else []
            return list(dict.fromkeys(found)) if len(found) > 1 else found

        if len(lists) == 1:
            return under(*lists), layout.unit
        key = next(iter(lists)) if layout.tool else max(lists, key=lambda key: bool(lists[key]))
        spans, unit = under(key), layout.unit
        for other in (other for other in lists if other != key):
            try:
                twins = under(other)
            except Fault:
                continue
            ours, theirs = ({span[:3] for span in some} for some in (spans, twins))
            if (key, other) == ("label", "spans"):  # as --format spans writes them
                if ours == theirs:
                    unit = CODE_POINTS
                elif ours == _in_utf16(twins, text):
                    return twins, EXACT
            if ours != theirs and not is_sure and theirs != _in_utf16(spans, text):
                cause = f"`{key}` and `{other}` disagree, and `{key}` is read"
                self._warn("keys", line, f"{cause}; remove the one that is out of date")
        return spans, unit

    def _columns(self, value: Object, words: str, line: int) -> dict[str, list[str]]:
        """The first record that has tags shows their keys. In a stream, the very first does."""
        keys = self._tag_keys
        if keys is None and value[words]:
            keys = tag_lists.tag_keys(value, words)
            is_null = any(value.get(key, 0) is None for key in TAG_KEYS)
            if self._is_for_learning and (is_null or not keys) and not {*keys} & {*TAG_KEYS}:
                self._check_unread(value, GENERIC, line)
                return {words: value[words]}
            self._tag_keys = keys
        columns = tag_lists.columns_of(value, words, keys or [])
        spans = value.get("spans")
        if keys and is_list_of(spans, dict) and not tag_lists.agree(columns[keys[-1]], spans):
            cause = f"`{keys[-1]}` and `spans` disagree, and `{keys[-1]}` is read"
            remedy = f"if you have corrected the spans, remove `{keys[-1]}` and `tokens`"
            self._warn("spans", line, f"{cause}; {remedy}")
        return columns

    def _why_no_text(self, value: Object, words: str | None) -> str:
        for path, cause in layouts.FOREIGN.items():
            if any(at(value, path)):
                return f"{cause}; {SHAPES}"
        if words:
            return f"this record has spans beside its tokens, but no text for them; {SHAPES}"
        for key in (key for key in (self._field or "text", *self._token_keys) if key in value):
            kind = "a list of strings" if key in TOKEN_KEYS else "a string"
            return f"{quoted(key)} is {shown(value[key])}; make it {kind}"
        holder = value["data"] if type(value.get("data")) is dict else value
        keys = f"the keys {quoted(', '.join(holder), 200)}" if holder else "no keys"
        cause, own = f"this record has {keys}", self._field or "text"
        inner = (k for k in value if not has_offsets(value[k], 1) and any(at(value[k], own)))
        if holder is value and (key := next(inner, "")):
            return f"{cause}, and its texts are inside {quoted(key)}; {SHAPES}"
        if self._field:
            return f"{cause}, and not {quoted(self._field)}; correct --text-field"
        return f"{cause}, and none is sure to be its text; name that with --text-field, or {SHAPES}"

    def _check_unread(self, value: Object, layout: Layout, line: int) -> None:
        """Of a record in which no spans were found."""
        if not self._purpose.needs_labels:
            return
        if "label" not in layout.spans:
            if _has_usual_spans(value) and self._is_for_learning:
                cause = (
                    f"this record's spans were imported into {layout.tool}, so they are not read"
                )
                self._warn("unread", line, f"{cause}; to read them, remove that tool's own keys")
            return
        key = next((key for key in SPAN_KEYS if value.get(key)), None)
        key = key or next((k for k, v in value.items() if k != "tokens" and has_offsets(v)), None)
        if key is None or (found := value[key]) is span_lists(value, layout).get(key):
            return
        cause = f"`{quoted(key)[1:-1]}` is {shown(found)}, which is no list of spans"
        if key not in SPAN_KEYS:
            cause = f"{quoted(key)} seems to hold spans, but that key is not read"
        elif type(found) is dict and has_offsets(found):
            cause += ", but maps types to offsets, as in CLUENER, where the end is included"
        elif tag_lists.are_chunks(found):
            cause += ", but tags, and no `tokens` go with them"
        is_lost = key in SPAN_KEYS and (has_offsets(found) or tag_lists.are_chunks(found))
        if is_lost and self._is_for_learning:
            raise Fault(f"{cause}; {SHAPES}")
        if key in SPAN_KEYS or self._is_for_learning:
            self._warn("unread", line, f"{cause}; {SHAPES}")

    def _warn(self, topic: str, line: int, message: str) -> None:
        if topic not in self._warned and self._purpose.needs_labels:
            self._warned.add(topic)
            warn(f"{self._name}:{line}: {message}")


def _inside(value: Any, path: str) -> Any:
    """Unlike `at`, it enters no list, where it would find only the first of several texts."""
    for key in path.split("."):
        value = value.get(key) if type(value) is dict else None
    return value


def _less_passed_on(value: Object) -> Object:
    """Of a line that `tag` wrote, whose record may have come with other labels."""
    if "spans" in value:
        keys = tuple(key for key in value if key != "rank")
        for own in OUTPUT_KEYS.values():
            if keys[-len(own) :] == own:
                return {key: value[key] for key in ("id", DOCUMENT_KEY, *own) if key in value}
    return value


def _refuses(value: Object) -> bool:
    return value.get("answer") in layouts.REFUSALS


def _is_chance(value: Object, layout: Layout) -> bool:
    """Whether the tool's own paths lead to no span, and a usual key has some, or has the text."""
    is_usual = _has_usual_spans(value) or ("text" in value and "text" not in layout.text)
    return is_usual and not span_lists(value, layout).keys() - {*SPAN_KEYS}


def _has_usual_spans(value: Object) -> bool:
    return any(has_offsets(items, 1) for items in span_lists(value, GENERIC).values())


def _labellings(task: Object, layout: Layout, field: str | None) -> Iterator[Object]:
    """A record for each, as in Label Studio's other exports; or only for the ground truth.

    If its results name several texts of the task, each of those has a record.
    """
    items = task[layout.each or ""]
    found = [task | one for one in (items if type(items) is list else ()) if type(one) is dict]
    done = [one for one in found if not says(one, layout.unlabelled)]
    for one in (
        [one for one in done if one.get("ground_truth")] or done or [task | {"result": None}]
    ):
        data, results = task["data"], one["result"] if is_list_of(one.get("result"), dict) else []
        targets = [x.get("to_name") for x in results if has_offsets(x, 1)]
        keys = [key for key in data if key in targets and type(data[key]) is str]
        if len(keys) < 2 and (not keys or keys[0] == (field or "text") or "text" not in data):
            yield one | {"data": data}
            continue
        for key in [field] if field else keys:
            own = [result for result in results if result.get("to_name") == key]
            yield one | {"data": {field or "text": data.get(key)}, "result": own}


def _in_utf16(spans: list[Span], text: str) -> set[tuple[int, int, str]] | None:
    if not all(0 <= span.start <= span.end <= len(text) for span in spans):
        return None
    places = iter(in_unit(UTF16, text, [place for span in spans for place in span[:2]]))
    return {(next(places), next(places), span.type) for span in spans}
