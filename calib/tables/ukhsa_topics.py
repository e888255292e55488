"""The topics of infectious disease that the UKHSA data dashboard lists, by sub-theme. It matches their capitals."""

THEME = "infectious_disease"
_TOPICS = {
    "respiratory": "COVID-19 COVID-19-like Influenza influenza-like RSV hMPV Parainfluenza Rhinovirus Adenovirus",
    "vaccine_preventable": "Measles",
    "childhood_illness": "Scarlet-fever",
    "contact": "mpox-clade-1b mpox-clade-2b",
    "invasive_bacterial_infections": "iGAS",
}


def path_of(topic: str) -> list[str]:
    """Its theme, sub-theme and own name. One that is not listed here is taken as respiratory, and as it is spelt."""
    if "/" in topic:
        return topic.split("/")
    known = {name.casefold(): [sub_theme, name] for sub_theme, names in _TOPICS.items() for name in names.split()}
    return [THEME, *known.get(topic.casefold(), ["respiratory", topic])]
