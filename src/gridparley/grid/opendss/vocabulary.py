"""What a .dss script may say. Whatever is not listed here is refused."""


def split_words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# In OpenDSS's own order, since an abbreviation means the first name that it begins.
COMMANDS = split_words("""
    new edit more m ~ select save show solve enable disable plot reset compile set dump open close
    redirect help quit ? next panel sample clear about calcvoltagebases setkvbase buildy get init
    export fileedit voltages currents powers seqvoltages seqcurrents seqpowers losses phaselosses
    cktlosses allocateloads formedit totals capacity classes userclasses zsc zsc10 zscrefresh ysc
    puvoltages varvalues varnames buscoords makebuslist makeposseq reduce interpolate alignfile top
    rotate vdiff summary distribute di_plot comparecases yearlycurves cd visualize closedi doscmd
    estimate reconductor addbusmarker uuids setloadandgenkv cvrtloadshapes nodediff rephase setbusxy
    updatestorage obfuscate latlongcoords batchedit pstcalc variable reprocessbuses clearbusmarkers
    relcalc var cleanup finishtimestep nodelist connect disconnect remove exportoverloads
    exportvviolations zsc012 allpceatbus allpdeatbus totalpowers giscoords clearall
""")
PLAIN_COMMANDS = split_words("""
    calcvoltagebases setkvbase buildy init makebuslist reprocessbuses setloadandgenkv
""")
REPORTING_COMMANDS = split_words("""
    save show plot dump help quit ? panel sample about get export fileedit voltages currents
    powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses formedit totals classes
    userclasses zsc zsc10 zscrefresh ysc puvoltages varvalues varnames interpolate alignfile top
    rotate vdiff summary di_plot comparecases yearlycurves visualize closedi addbusmarker
    uuids cvrtloadshapes nodediff pstcalc variable clearbusmarkers relcalc cleanup nodelist
    exportoverloads exportvviolations zsc012 allpceatbus allpdeatbus totalpowers giscoords
""")

OPTIONS = split_words("""
    type element hour sec year frequency stepsize mode random number time class object circuit
    editor tolerance maxiterations h loadmodel loadmult normvminpu normvmaxpu emergvminpu
    emergvmaxpu %mean %stddev ldcurve %growth genkw genpf capkvar addtype allowduplicates zonelock
    ueweight lossweight ueregs lossregs voltagebases algorithm trapezoidal autobuslist controlmode
    tracecontrol genmult defaultdaily defaultyearly allocationfactors cktmodel pricesignal
    pricecurve terminal basefrequency harmonics maxcontroliter bus datapath keeplist reduceoption
    demandinterval %normal diverbose casename markercode nodewidth log recorder overloadreport
    voltexceptionreport cfactors showexport numallociterations defaultbasefrequency markswitches
    switchmarkercode daisysize marktransformers transmarkercode transmarkersize loadshapeclass
    earthmodel querylog markcapacitors markregulators markpvsystems markstorage capmarkercode
    regmarkercode pvmarkercode storemarkercode capmarkersize regmarkersize pvmarkersize
    storemarkersize neglectloady markfuses fusemarkercode fusemarkersize markreclosers
    reclosermarkercode reclosermarkersize registryupdate markrelays relaymarkercode relaymarkersize
    sampleenergymeters miniterations eventlogdefault longlinecorrection showreports
""")
KEPT_OPTIONS = split_words("""
    frequency tolerance maxiterations loadmult voltagebases algorithm controlmode genmult
    allocationfactors basefrequency maxcontroliter cfactors defaultbasefrequency earthmodel
    longlinecorrection normvminpu normvmaxpu pricesignal
""")
# They concern reports, plots, meters and harmonics. Any other option is named in a note.
OPTIONS_WITHOUT_EFFECT = split_words("""
    editor zonelock trapezoidal tracecontrol terminal bus harmonics demandinterval diverbose
    casename nodewidth log recorder overloadreport voltexceptionreport showexport daisysize querylog
    neglectloady registryupdate sampleenergymeters miniterations eventlogdefault showreports
""") + tuple(name for name in OPTIONS if "mark" in name)
REFUSED_OPTIONS = split_words("type element class object circuit %normal")
# How the values begin at which these options change nothing.
USUAL_VALUES = {
    "year": r"[01]$",
    "allowduplicates": "[nf]",
    "cktmodel": "m",
    "mode": "s",
    "loadmodel": "p",
}
REFUSED_UNLESS_USUAL = split_words("year allowduplicates cktmodel")

KEPT_CLASSES = split_words("""
    circuit vsource line linecode linegeometry linespacing wiredata cndata tsdata transformer
    xfmrcode regcontrol capacitor capcontrol reactor load generator pvsystem storage xycurve
    swtcontrol fuse relay recloser tcc_curve
""")
METER_CLASSES = split_words("monitor energymeter sensor")
# A snapshot does not use these, but other elements name them, so each leaves a stand-in.
STAND_INS = {
    "loadshape": "npts=1 interval=1 mult=[1]",
    "tshape": "npts=1 interval=1 temp=[25]",
    "priceshape": "npts=1 interval=1 price=[0]",
    "growthshape": "npts=1 year=[1] mult=[1]",
    "spectrum": "numharm=1 harmonic=[1] %mag=[100] angle=[0]",
}
# Properties that load a library, read a file or write a trace.
GUARDED_PROPERTIES = {
    "generator": split_words("usermodel shaftmodel debugtrace"),
    "pvsystem": split_words("usermodel debugtrace"),
    "storage": split_words("usermodel dynadll debugtrace"),
    "capcontrol": split_words("usermodel"),
    "regcontrol": split_words("debugtrace"),
    "relay": split_words("debugtrace"),
    "xycurve": split_words("csvfile sngfile dblfile"),
}


def spelled_out(word: str, names: tuple[str, ...]) -> str | None:
    word = word.lower()
    if word in names:
        return word
    return next((name for name in names if word and name.startswith(word)), None)
