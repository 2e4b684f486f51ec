"""Age groups as statistical offices spell them, in their main languages."""

import math
import re
import unicodedata

_FILLER = (
    r"aged?s?|years?|yrs?\.?|y|^t(?=\d)|old|of|from|group|ans?|annees?|de|von|jahr(e|en)?|ja?hrige?r?"
    r"|anos?|anni|anno|da|jaar|van|ars?|ara|(?<!und )(?<!oder )alter|edad|eta|lat|vuotta"
)
_UNDER = r"<|under|lessthan|below|lt|unter|moins(d')?|menos|menor(es)?|menodi|jongerdan|yngreenn?"
_UP_TO_UNDER = r"(?:to|bis|a|tot|-)(?:under|lessthan|unter|moins|menos|<)|tot"
_OVER = (
    r"\+|plus|p|-|(?:and|or|&)(?:over|older|above|more|up(?:wards)?)|(?:et|ou)plus"
    r"|(?:und|oder|u\.)(?:mehr|alter)|o?mas|[eo](?:piu|oltre)|(?:e|ou)mais|(?:en)?ouder"
    r"|og(?:over|eldri|eldre|derover)|eller(?:eldre|aldre|mer)"
)
# These leave out the age that they name.
_BEYOND = r">|over|morethan|olderthan|mas|plus|uber|oltre|piudi|mais|ouderdan"


def written_age(label: str) -> tuple[int, float] | None:
    """The first age and the end of a group. A plain number does not say its end, which is NaN."""
    text = unicodedata.normalize("NFKD", label)
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = text.replace("\ufffd", "")
    # The name of the variable may come first, and brackets may enclose the whole.
    text = re.sub(r"^[^\d<]*[,:] ", "", text)
    text = re.sub(r"^\[([^,]*)\]$", r"\1", text)
    if re.fullmatch(r"((on|in) (1st|first) year|infants?|0 years? old)", text):
        return 0, 1
    text = re.sub(r"\b(one|un|uno|einem|um|een)\b", "1", text.replace("’", "'"))
    text = re.sub(r"(?<=\d)-(?=j)|(?<=\d)-(?=years?-old)|(?<=[a-z])-(?=old)", " ", text)
    text = re.sub(rf"(?<![a-z])(?:{_FILLER})(?![a-z])", "", text)
    text = re.sub(r"[\s_]|^'", "", text)
    if found := re.fullmatch(r"x?(\d+)(?:[.,]0{1,2})?", text):
        return int(found[1]), math.nan
    if found := re.fullmatch(rf"(\d+)(?:{_UP_TO_UNDER})(\d+)", text):
        return int(found[1]), int(found[2])
    if found := re.fullmatch(r"(\d+)(?:-+|to|through|thru|t|a|bis|til|t/m)(\d+)", text):
        return int(found[1]), int(found[2]) + 1
    if found := re.fullmatch(r"\[(\d+)[,;-](\d+|inf)[)\[]", text):
        return int(found[1]), float(found[2])
    if found := re.fullmatch(rf"(?:{_UNDER})(?P<end>\d+)", text):
        return 0, int(found["end"])
    if found := re.fullmatch(r"(?:<=|≤|le)(\d+)", text):
        return 0, int(found[1]) + 1
    if found := re.fullmatch(rf"(\d+)(?:{_OVER})|(?:>=|≥|ge|ab|vanaf)(\d+)", text):
        return int(found[1] or found[2]), math.inf
    # "Over 84" begins at 85. "Over 85" may begin at 85 or at 86, so it is not taken.
    if (found := re.fullmatch(rf"(?:{_BEYOND})(\d+)", text)) and int(found[1]) % 5 == 4:
        return int(found[1]) + 1, math.inf
    return None
