"""Outcomes of checks as JUnit XML, which CI services display."""

import re
from dataclasses import dataclass
from typing import Literal
from xml.etree import ElementTree

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Check:
    name: str
    seconds: float = 0.0
    fault: Literal["failure", "error", "skipped"] | None = None
    details: tuple[str, ...] = ()


def junit_xml(suite_name: str, checks: list[Check]) -> str:
    root = ElementTree.Element("testsuites")
    faults = [check.fault for check in checks]
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        name=suite_name,
        tests=str(len(checks)),
        failures=str(faults.count("failure")),
        errors=str(faults.count("error")),
        skipped=str(faults.count("skipped")),
        time=f"{sum(check.seconds for check in checks):.3f}",
    )
    for check in checks:
        case = ElementTree.SubElement(
            suite, "testcase", classname=suite_name, name=check.name, time=f"{check.seconds:.3f}"
        )
        if check.fault:
            fault = ElementTree.SubElement(case, check.fault, message=check.details[0])
            fault.text = "\n".join(check.details)
    ElementTree.indent(root)
    text = ElementTree.tostring(root, encoding="unicode")
    return f'<?xml version="1.0" encoding="utf-8"?>\n{_NOT_IN_XML.sub("?", text)}\n'
