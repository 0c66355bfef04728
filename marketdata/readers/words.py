"""The words by which headings and labels are known. Keys are matched `squeezed`, and all else as a `slug`."""

import re


def slug(text: str) -> str:
    """Write text in lower case, with `_` between its words."""
    return "_".join(re.findall(r"[^\W_]+", text.casefold()))


def squeezed(text: str) -> str:
    """Drop case, spaces and punctuation, so that `Last Trade` is `last.trade`."""
    return slug(text).replace("_", "")


DATE_HEADING = re.compile(
    r"(?:\w+_)?(?:dates?|datum|fecha|timestamp)(?:_\w+)?|(?:trad(?:e|ing)|obs|asof|as_of|value)_?(?:date|day)|date_?time"
    r"|sasdate|as_?of|data|day|dt|time|time_period|period|week|month|year_?month|yyyymm(?:dd)?|quarter|year|jahr|année|año|дата|日期|日付"
)
# Dates that describe a row and do not date its values.
OTHER_DATE = re.compile(r"\w*(?:expir|matur|deliver|notice|realtime|vintage|updated|release|last_trad|contract)\w*")
# Headings of columns that name the series which a row belongs to.
NAMING_KEY = re.compile(
    r"contract(?:code|name|symbol)?|series(?:id|name|code|key)?|symbol|ticker|ric|security|instrument"
)
CALENDAR_KEYS = ("year", "quarter", "month", "week", "day", "period", "time")
UNIT_LABEL = re.compile(r"units?(?:_of_measure(?:ment)?)?|uom|data_type|einheit")
CODE_LABEL = re.compile(r"source_?key|series_(?:id|key|code)|mnemonic")
SUBJECT_LABEL = re.compile(r"series_id|security|ticker|symbol|ric|instrument|contract")
MULTIPLIER_LABEL = re.compile(r"multiplier|scale")
OTHER_LABEL = re.compile(
    r"currency|frequency|source|(?:start|end|last)_\w+|decimals|unit_multiplier|no_obs|\w*updated\w*|notes?|series_type"
    r"|transform(?:ation)?s?(?:_codes?)?|t_?codes?|factors"
)
PRICE_WORD = re.compile(
    r"(?:^|_)(?:px|prices?|sett(?:le(?:ment)?)?|clos(?:e|ing)|last|open(?!_?int)|high|low|bid|ask|offer|mid)(?:_|$)"
)
# What is published beside a price, and is not one.
NOT_A_PRICE = re.compile(
    r"vol(?:ume|atility)|open_?int|change|(?:^|_)(?:vol|oi|int|chg|trades|lots|count|qty|quantity|size|turnover|stocks?"
    r"|returns?|days|dte|iv|delta|gamma|vega|theta|margin)(?:_|$)"
)
# In a column of dates, any label with one of these words is a summary's.
SUMMARY_WORD = re.compile(r"(?:^|_)(?:totals?|average|avg|mean|median|st_?d?_?dev|std|sd|deviation|variance)(?:_|$)")
FOOTER_LABEL = re.compile(
    r"(?:grand_|sub_?)?totals?|sum|summe|gesamt|(?:weighted_)?average|avg|mean|median|min(?:imum)?|max(?:imum)?"
    r"|high(?:est)?|low(?:est)?|count|std_?dev|difference|change|sources?|notes?|copyright|disclaimer|end(?:_of_\w+)?"
)
