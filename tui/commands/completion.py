"""`eprig completion`: a static script, so that pressing Tab starts no Python."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from eprig.tui.parser import build_whole_parser, parsers_under
from eprig.tui.text.output import print_result

_FILE_METAVARS = ("FILE", "CSV", "PROTOCOL")


def define_completion(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Example: eprig completion bash > ~/.eprig.bash\n"
        "Example: eprig completion zsh > ~/.eprig.zsh\n"
        "Example: eprig completion fish > ~/.config/fish/completions/eprig.fish\n"
        "bash: add `source ~/.eprig.bash` to ~/.bashrc.\n"
        'zsh: add `eval "$(<~/.eprig.zsh)"` to ~/.zshrc, which must run compinit.\n'
        "fish finds its file by itself. Write the file again after an upgrade."
    )
    parser.add_argument("shell", choices=("bash", "zsh", "fish"), help="the shell that you use")
    parser.set_defaults(handler=_completion)


def _completion(arguments: Namespace) -> None:
    import shtab

    root = build_whole_parser()
    for parser in parsers_under(root):
        for action in parser._actions:
            if action.metavar == "DIR":
                vars(action)["complete"] = shtab.DIRECTORY
            elif action.type is Path or action.metavar in _FILE_METAVARS:
                vars(action)["complete"] = shtab.FILE
    script = shtab.complete(root, arguments.shell)
    print_result({"script": script}, script, arguments.json)
