from gformula.cli import main

main(prog_name="gformula")
