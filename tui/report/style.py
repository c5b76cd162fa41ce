"""The report's style sheet, for screen and paper."""

STYLE = """
:root { --ink: #1c2530; --quiet: #5a6572; --rule: #dde2e8; --wash: #f5f7f9; --link: #00629b; }
* { box-sizing: border-box; print-color-adjust: exact; -webkit-print-color-adjust: exact; }
body { max-width: 62rem; margin: 0 auto; padding: 2.5rem 1.5rem; background: #fff;
  color: var(--ink); font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif;
  overflow-wrap: break-word; }
h1 { margin: 0 0 1rem; font-size: 2rem; line-height: 1.2; }
h2 { margin: 2.6rem 0 .8rem; padding-bottom: .3rem; border-bottom: 2px solid var(--ink);
  font-size: 1.3rem; }
h3 { margin: 1.6rem 0 .4rem; font-size: 1rem; }
.simulated h2::after { content: "SIMULATED"; float: right; margin-top: .55rem; color: #8a6100;
  font-size: .68rem; letter-spacing: .08em; }
.kind { margin: 0; color: var(--quiet); font-size: .8rem; letter-spacing: .08em;
  text-transform: uppercase; }
.banner { padding: .6rem .9rem; border-left: 5px solid #e69f00; background: #fff4d1; }
.banner strong { margin-right: .4rem; letter-spacing: .06em; }
nav { display: flex; flex-wrap: wrap; gap: .2rem 1.1rem; padding-top: .8rem;
  border-top: 1px solid var(--rule); font-size: .87rem; }
a { color: var(--link); text-decoration: none; }
dl { margin: .6rem 0 1rem; }
dl div { display: grid; grid-template-columns: minmax(0, 12rem) minmax(0, 1fr); gap: 1rem;
  padding: .1rem 0; break-inside: avoid; }
dt { color: var(--quiet); }
dd { margin: 0; }
.cards { display: flex; flex-wrap: wrap; gap: 1rem; margin: 1rem 0; }
.cards div { flex: 1 1 16rem; padding: .8rem 1.1rem; border-radius: 6px; background: var(--wash); }
.cards p { margin: 0; color: var(--quiet); font-size: .87rem; }
.cards .value { color: var(--ink); font-size: 1.9rem; font-weight: 600; line-height: 1.3; }
.table { margin: .8rem 0; overflow-x: auto; }
table { width: 100%; border-collapse: collapse; font-size: .87rem; }
th, td { padding: .28rem .6rem; border-bottom: 1px solid var(--rule); text-align: left;
  vertical-align: top; }
td:last-child { overflow-wrap: anywhere; }
td { max-width: 36rem; }
th { border-bottom-color: var(--quiet); color: var(--quiet); font-weight: 600; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
td.number, #events td:nth-child(2) { white-space: nowrap; }
#parameters-and-versions dl { font-size: .87rem; }
#events table { font-size: .8rem; }
#events td { padding-block: .15rem; }
tr.main { font-weight: 600; }
tr.detail td:first-child { padding-left: 1.6rem; }
tr.fault { background: #fde7e4; font-weight: 600; }
tr.caution { background: #fff4d1; }
tr.fault td:first-child { box-shadow: inset 4px 0 #c0281c; }
tr.remark { background: #e9f4fb; }
figure { margin: 1.2rem 0; }
.pair { display: grid; grid-template-columns: 1fr 1fr; gap: 1rem; }
img { display: block; width: 100%; }
figcaption, .note, footer { color: var(--quiet); font-size: .85rem; }
.note { margin: .4rem 0; }
.absent { padding: .4rem .8rem; border-left: 3px solid var(--quiet); background: var(--wash); }
pre { padding: .8rem 1rem; border-radius: 6px; background: var(--wash); columns: 20rem;
  font: .76rem/1.4 ui-monospace, Menlo, Consolas, monospace; white-space: pre-wrap; }
footer { margin-top: 3rem; padding-top: .8rem; border-top: 1px solid var(--rule); }
@page { margin: 16mm 14mm; }
@media print {
  html { font-size: 13px; }
  body { max-width: none; padding: 0; font-size: 12px; }
  nav { display: none; }
  h2, h3 { break-after: avoid; }
  figure, tr, .cards, .pair { break-inside: avoid; }
  img { max-height: 230mm; object-fit: contain; }
  .table { overflow: visible; }
}
"""
