"""The words, units and codes by which an export names a quantity, and what each of them says."""

import re
import unicodedata
from typing import NamedTuple

from feederproof.estimators.contract import QUANTITIES

OTHER = "other"  # a quantity that is recognised and not used, such as frequency
# With the voltage, these two give kW and kvar.
CURRENT = "current"
CURRENT_LAG = "angle of the current"
USED_QUANTITIES = (*QUANTITIES, CURRENT, CURRENT_LAG)


class Term(NamedTuple):
    """What one word says. The fields that it shares with `quantity_names.Meaning` are described there."""

    quantity: str = ""
    phase: str = ""
    statistic: str = ""
    direction: str = ""
    is_energy: bool = False
    scale: float = 0
    multiplier: int = 0  # by which the values were multiplied to make them whole, as in Vx10
    is_power_factor: bool = False


def _synonyms(words: str, term: Term) -> dict[str, Term]:
    return dict.fromkeys(words.split(), term)


def _power_units() -> dict[str, Term]:
    """The units w, wh, var and varh, each also with the prefixes k and m. The m is mega."""
    units = {}
    for prefix, scale in {"": 1e-3, "k": 1.0, "m": 1e3}.items():
        for unit, quantity in {"w": "kw", "var": "kvar"}.items():
            units[prefix + unit] = Term(quantity, scale=scale)
            units[prefix + unit + "h"] = Term(quantity, scale=scale, is_energy=True)
    return units


_MULTIPLIER_WORDS = {10: "timesten", 100: "timeshundred", 1000: "timesthousand"}  # `expand_codes` writes these.

WORDS = (
    _synonyms("voltage voltages volt volts v u vm pu", Term("voltage"))
    | _synonyms("spannung spanning tension tensión tensione voltaje", Term("voltage"))
    | _synonyms("kv", Term("voltage", scale=1e3))
    | _synonyms("vh volthour volthours", Term("voltage", is_energy=True))
    | _synonyms("i current currents amp amps ampere amperes strom courant corriente", Term(CURRENT))
    | _synonyms("milliamp", Term(CURRENT, scale=1e-3))
    | {word: Term(multiplier=multiplier) for multiplier, word in _MULTIPLIER_WORDS.items()}
    | _synonyms("pf factor cos cosphi", Term(OTHER, is_power_factor=True))
    | _synonyms("angle ang theta deg degrees winkel", Term("angle"))
    | _synonyms("p power active act real load demand wirkleistung leistung", Term("kw"))
    | _synonyms("energy usage wirkenergie", Term("kw", is_energy=True))
    | _synonyms("q reactive react blindleistung", Term("kvar"))
    | _power_units()
    | _synonyms("watt watts", Term("kw", scale=1e-3))
    | _synonyms(
        "frequency freq frequenz hz kva kvah vah apparent aprt thd harmonic harmonics flicker pst plt sag sags swell "
        "swells dip dips count nominal rated unbalance imbalance temperature temp battery neutral std stdev stddev "
        "deviation price cost rssi latitude longitude ignore",
        Term(OTHER),
    )
    | _synonyms("mean avg average ave mittel mittelwert moyenne", Term(statistic="mean"))
    | _synonyms("min minimum lowest low", Term(statistic="minimum"))
    | _synonyms("max maximum highest high peak", Term(statistic="maximum"))
    | _synonyms(
        "delivered del import imported forward fwd bezug lagging lag inductive plus", Term(direction="delivered")
    )
    | _synonyms("consumption consumed", Term("kw", direction="delivered"))
    | _synonyms(
        "received rec returned ret export exported reverse rev generation generated production einspeisung "
        "leading lead capacitive minus",
        Term(direction="received"),
    )
    | _synonyms("net", Term(direction="net"))
    # These say nothing, but they are no part of a meter's name either.
    | _synonyms(
        "phase ph rms magnitude mag reading value total sum inst instantaneous line to n ln sensor currently "
        "electricity",
        Term(),
    )
)

PHASE = re.compile(r"red|yellow|white|blue|l[123](?:l[123])?|ab|bc|ca|ba|cb|ac|ry|yb|br|rs|st|tr|12|23|31|[abcrsty123]")
TOKEN = re.compile(r"(?:[^\W_]|(?<=[lL][123])-(?=[lL][123]))+")  # letters and digits; L1-L2 is one token
TARIFF = re.compile(
    r"(?:(?<![^\W_])|(?<=[a-z])(?=[A-Z]))"  # at the start of a word, or of a part of one in CamelCase
    r"(?i:(?:tariff?a?|tarief|rate|tou|register|reg|zone|band)[ _-]?(?P<code>\d|[a-f])|[tfr]\d|ht|nt|hp|hc"
    r"|(?:(?:on|off|mid|semi)[ _-]?)?peak|shoulder|day|night|high|low|normal)"
    r"(?![^\W_])"
)

_LONGEST_FIRST = sorted((word for word in WORDS if len(word) > 1), key=len, reverse=True)
# A piece is one of the words that are run together in a token, such as "avg", "voltage" and "a" in AvgVoltageA.
# The phase "white" comes first, because it starts with the unit "wh".
_PIECE = re.compile("|".join(["white", *_LONGEST_FIRST, PHASE.pattern, "[a-z]"]))

# OBIS codes, such as 1-0:32.7.0, are defined in IEC 62056-61. Value group C gives the quantity, plus 20 for each phase.
# Group D gives the statistic, and group E the tariff.
_OBIS = re.compile(
    r"(?<![\d.])(?P<medium>1-\d+:|1\.[01]\.)?(?P<c>\d\d?)\.(?P<d>\d\d?)\.(?P<e>\d+)(?:[.*]255)?(?![\d.])"
)
_OBIS_CODES_PER_PHASE = 20
_OBIS_MAX_TARIFF = 9
_OBIS_QUANTITY = {
    1: "kw delivered",
    2: "kw received",
    3: "kvar delivered",
    4: "kvar received",
    12: "voltage",
    16: "kw net",
}
_OBIS_STATISTIC = (
    {7: ""}  # an instantaneous value
    | dict.fromkeys((8, 9, 29), "energy")
    | dict.fromkeys((4, 5, 14, 15, 24, 25, 27), "mean")
    | dict.fromkeys((3, 13, 23), "min")
    | dict.fromkeys((6, 16, 26), "max")
)

_POWER = r"[apqr]|[km]?(?:w|var)h?|(?:re)?active(?: energy| power)?|energy|power"
_SIGNED_POWER = re.compile(  # The sign comes before the word, as in +A, or after it, as in kWh(-).
    rf"(?i)(?:(?P<before>[-+\u2212]) ?(?P<first>{_POWER})|(?P<second>{_POWER}) ?\(?(?P<after>[-+\u2212])\)?)(?!\w)"
)
_MULTIPLIER = re.compile(r"(?<=[VWAhr_ (\[])[x*](1000|100|10)(?=[)\]]?$)")


def terms_in(token: str) -> list[Term] | None:
    """What a word says, or several that are run together, as in VL1N or AvgVoltageA. An unknown token gives None."""
    word = token.lower().replace("-", "")
    if re.search("[a-z]S$", token) and word[:-1] in WORDS:  # The S of VoltageS is a phase, and no plural.
        pieces = [word[:-1], "s"]
    elif word in WORDS:
        pieces = [word]
    else:
        pieces = _PIECE.findall(word)
    if "".join(pieces) != word or not all(piece in WORDS or PHASE.fullmatch(piece) for piece in pieces):
        return None
    terms = [WORDS[piece] if piece in WORDS else Term(phase=piece) for piece in pieces]
    return terms if _is_plausible_compound(pieces, terms) else None


def _is_plausible_compound(pieces: list[str], terms: list[Term]) -> bool:
    """Whether a token was built from these pieces. Many a name falls into known letters by chance."""
    quantity_count = sum(bool(term.quantity) for term in terms)
    phase_count = sum(bool(term.phase) for term in terms)
    names_a_phase = pieces[0] in ("phase", "ph") or pieces[1:] == ["n"]  # as in PhaseA or L1N
    if phase_count > 1 or (len(pieces) > 1 and not quantity_count and not names_a_phase):
        return False

    one_letter_quantity_positions = [k for k, piece in enumerate(pieces) if len(piece) == 1 and terms[k].quantity]
    if one_letter_quantity_positions in ([], [0]) or terms[0].statistic:  # as in VL1 or AvgV
        return True
    # One letter inside a word is a quantity only if no other piece is one, and some piece is spelt out.
    return quantity_count == 1 and any(len(piece) > 3 for piece in pieces)


def expand_codes(text: str) -> str:
    """The text with its OBIS codes, its signs and those units that look like phases put into words of `WORDS`."""
    has_full_width_letters = any("\uff00" < character < "\uff5f" for character in text)
    if has_full_width_letters:
        text = unicodedata.normalize("NFKC", text)
    text = _OBIS.sub(_obis_words, text)
    text = re.sub(r"[(\[]VA[)\]]", " kva", text)  # (VA) is not the voltage of phase A.
    text = re.sub(r"(?i)(l[123].*)[(\[]A[)\]]", r"\1 amp", text)  # After L1, (A) is no second phase.
    text = re.sub(r"(?i)(?<![^\W_])k[ _](?=(?:w|var)[ _]?h?(?![^\W_]))", "k", text)  # as when kWh is split into words
    text = re.sub(r"(?<=[_ (\[])mA(?![^\W_])", "milliamp", text)
    text = _MULTIPLIER.sub(lambda multiplier: f" {_MULTIPLIER_WORDS[int(multiplier[1])]}", text)
    return _expand_sign(text)


def _obis_words(code: re.Match[str]) -> str:
    phase, quantity = divmod(int(code["c"]), _OBIS_CODES_PER_PHASE)
    statistic = _OBIS_STATISTIC.get(int(code["d"]))
    tariff = int(code["e"])
    is_valid_tariff = tariff == 0 or (statistic == "energy" and tariff <= _OBIS_MAX_TARIFF)
    if phase > 3 or quantity not in _OBIS_QUANTITY or statistic is None or not is_valid_tariff:
        # With its prefix it is surely a code, of a quantity that is not used. Without, it may be a meter's name.
        return "count" if code["medium"] else code[0]  # "count" is one of the words for OTHER.

    words = [_OBIS_QUANTITY[quantity]]
    if statistic:
        words.append(statistic)
    if phase:
        words.append(f"L{phase}")
    if tariff:
        words.append(f"tariff{tariff}")
    return " ".join(words)


def _expand_sign(text: str) -> str:
    """For example, "+A" becomes "active import"."""
    signed = _SIGNED_POWER.match(text)
    if signed is None:
        return text
    sign = signed["before"] or signed["after"]
    direction = "import" if sign == "+" else "export"
    power = signed["first"] or signed["second"]
    power = {"a": "active", "r": "reactive"}.get(power.lower(), power)
    return f"{power} {direction} {text[signed.end() :]}"
