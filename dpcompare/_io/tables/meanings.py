"""What a heading means, as far as its words and its unit tell: enough to see a plain conflict."""

import re
from collections import Counter

from .headings import heading_key, words_of

# Words for a few quantities. A word may stand for several, as `v` does.
_QUANTITIES = {
    "position": "pos position positions displacement distance dist height altitude angle theta",
    "speed": "v vel velocity velocities speed speeds spd rate omega dot",
    "acceleration": "acc accel acceleration ddot",
    "effort": "force thrust torque throttle input control command cmd",
    "voltage": "v voltage volts",
    "current": "amperage amps",
    "temperature": "t temp temperature",
    "time": "t time timestamp stamp clock epoch sec secs millis micros",
    "pressure": "pressure",
    "count": "step row idx id seq",
}
_SHORTEST_ABBREVIATION = 3

# Each unit's symbol, and its other spellings.
_UNITS = {
    "m": "meter metre", "mm": "millimeter millimetre", "cm": "centimeter centimetre",
    "km": "kilometer kilometre", "um": "µm μm micron",
    "ft": "foot feet", "mi": "mile", "in": "inch inches",
    "s": "sec second", "ms": "msec", "min": "minute", "h": "hr hour",
    "rad": "radian", "mrad": "", "deg": "° degree", "rev": "turn",
    "degc": "°c ℃ celsius", "degf": "°f fahrenheit",
    "n": "newton", "kn": "", "lbf": "", "kg": "",
    "pa": "", "kpa": "", "mpa": "", "bar": "", "psi": "",
    "v": "volt", "mv": "", "kv": "", "a": "amp ampere", "ma": "", "w": "watt", "kw": "",
}  # fmt: skip
_SYMBOLS = {word: symbol for symbol, words in _UNITS.items() for word in [symbol, *words.split()]}
_SHORTHAND = {
    "mps": "m/s", "kph": "km/h", "kmh": "km/h", "mph": "mi/h", "rpm": "rev/min",
    "dps": "deg/s", "radps": "rad/s", "deg c": "degc", "° c": "degc",
}  # fmt: skip
_SUPERSCRIPTS = str.maketrans("⁻¹²³", "-123")
_IN_BRACKETS = re.compile(r".*?[(\[]([^()\[\]]+)[)\]]\s*|.*?\s(?:/|in\s)(.+)")
_LONGEST_UNIT = 40


def quantities_in(text: str) -> set[str]:
    """The quantities that the words of a heading or a name may stand for."""
    words = {word.casefold() for word in words_of(text)}
    return {quantity for quantity, known in _QUANTITIES.items() if words & set(known.split())}


def abbreviates(heading: str, name: str) -> bool:
    """Whether a word of the heading is the start of the name, or the other way round."""
    key = heading_key(name)
    return any(
        min(len(word), len(key)) >= _SHORTEST_ABBREVIATION
        and (key.startswith(word) or word.startswith(key))
        for word in map(str.casefold, words_of(heading))
    )


def unit_in(heading: str) -> str:
    """The unit of `x (mm)`, `x [mm]`, `x / mm`, `x in mm` or `x_mm`, or nothing."""
    if found := _IN_BRACKETS.fullmatch(heading[-5 * _LONGEST_UNIT :]):
        return (found[1] or found[2]).strip()
    # A last word is a unit only if it could be little else: `x_m` and `x_in` may mean anything.
    _, *words = re.split(r"[_ /]", heading[-_LONGEST_UNIT:])
    for count in (3, 2, 1):
        unit = "/".join(word for word in words[-count:] if word != "per")
        if len(unit) > 1 and unit not in ("in", "min", "ms", "ma", "bar") and is_unit(unit):
            return unit
    return ""


def is_unit(text: str) -> bool:
    """Whether a text is made of known units."""
    return _parsed(text)[1]


def compare_units(one: str, other: str) -> str:
    """`"same"`, `"different"`, or `"unknown"` for texts that differ but are not both understood."""
    (first, knows_first), (second, knows_second) = _parsed(one), _parsed(other)
    if not first or not second or first | {"rad": 0} == second | {"rad": 0}:  # A radian is 1.
        return "same"
    return "different" if knows_first and knows_second else "unknown"


def _parsed(unit: str) -> tuple[dict[str, int], bool]:
    """The power of each symbol in a unit, and whether all the symbols are known."""
    text = unit[:_LONGEST_UNIT].strip("()[] ").casefold().translate(_SUPERSCRIPTS)
    text = _SHORTHAND.get(text, text).replace(" per ", "/")
    powers: Counter[str] = Counter()
    for slash, word, power in re.findall(r"(/?)[\s(]*([^\s\d/*·.^()-]+)(?:\^|\*\*)?(-?\d)?", text):
        symbol = _SYMBOLS.get(word) or (len(word) > 3 and _SYMBOLS.get(word.removesuffix("s")))
        powers[symbol or word] += int(power or 1) * (-1 if slash else 1)
    return dict(powers), bool(powers) and powers.keys() <= _UNITS.keys()
