"""Runs the sweep within 2 GB of address space. It prints each case as it starts, so the last line names a crash."""

import re
import resource
import sys

import QuantLib as ql

from tests.reference import TODAY
from tests.sweep.run import cases, fault

resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
ql.Settings.instance().evaluationDate = TODAY
wanted, faults = re.compile("|".join(sys.argv[1:])), 0
for label, *case in cases():
    if wanted.search(label):
        print(label, flush=True)
        if found := fault(*case):
            print(f"FAULT {label}: {found}", flush=True)
            faults += 1
sys.exit(bool(faults))
