from recall_assets.cli import main

main()
