package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/spar-node/spar/cmd/internal/cli"
	"github.com/spar-node/spar/internal/drill/devnet"
	"github.com/spar-node/spar/internal/drill/misbehave"
)

func devnetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "devnet", Short: "Run a producer, full nodes and light nodes on this machine", Args: cli.Args(),
		Long: "Run a producer, full nodes and light nodes as daemons on loopback, mine blocks of\n" +
			"signed payments, and show each node's verdict and cost.\n\n" +
			"With --blocks or --attack it ends by itself, with exit code 0 only if every\nhonest node reached the right verdict on every block.",
	}
	cfg, flags := devnet.Config{BlockSize: 1_000_000}, cmd.Flags()
	flags.IntVar(&cfg.Full, "full", 2, "full nodes beside the producer")
	flags.IntVar(&cfg.Light, "light", 4, "light nodes")
	flags.IntVar(&cfg.Blocks, "blocks", 0, "honest blocks to mine (default: until interrupted)")
	flags.Var(&cfg.BlockSize, "block-size", "bytes in each block")
	flags.StringVar(&cfg.Attack, "attack", "", "run a drill first; `mode` is one of "+misbehave.ModeNames())
	flags.StringVar(&cfg.Dir, "datadir", "", "keep the nodes' data and logs in this new `directory`")
	asJSON := flags.Bool("json", false, "print the result as JSON, and the table to standard error")

	cmd.RunE = cli.Run(func(cmd *cobra.Command, _ []string) (err error) {
		if err := cfg.Check(); err != nil {
			return cli.Usage(err)
		}
		if cfg.Executable, err = os.Executable(); err != nil {
			return err
		}
		if cfg.Display = os.Stdout; *asJSON {
			cfg.Display = os.Stderr
		}
		report, err := devnet.Run(cmd.Context(), cfg)
		if err != nil || !*asJSON {
			return err
		}
		return cli.PrintJSON(cmd.OutOrStdout(), report)
	})
	return cmd
}
