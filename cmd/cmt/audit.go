package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmd/cmt/internal/lab"
	"github.com/spar-node/spar/cmd/internal/cli"
	"github.com/spar-node/spar/config"
)

func auditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "audit", Short: "Search a network's codes for small stopping sets", Args: cli.Args(),
		Long: "Search a network's codes for small stopping sets, and measure the random loss that they survive.\n\n" +
			"The search gives only an upper bound, and a looser one the larger the code.\nExit code 4 means that it found a bad code.",
	}
	flags := cmd.Flags()
	name := flags.String("network", "regtest", "whose codes to audit: regtest, regtest-weak or a TOML file")
	generation := flags.Uint32("generation", 0, "generation of the codes")
	steps := flags.Uint32("steps", 5_000_000, "annealing steps for each code")
	trials := flags.Uint16("trials", 500, "random losses for each code")
	seed, asJSON := flags.Uint64("seed", 1, "seed of the search"), flags.Bool("json", false, "print JSON")
	cmd.RunE = withConsole(func(c *console, _ []string) error {
		network, err := config.LoadNetwork(*name)
		if err != nil || *trials == 0 {
			return cli.Usage(cmp.Or(err, errors.New("--trials must be at least 1")))
		}
		layers := network.Layers(network.MaxPayload)
		p := chain.NewCodes(network).Params(slices.Repeat(chain.Generations{*generation}, len(layers)))
		if !*asJSON {
			c.printf("%6s %22s %26s %14s\n", "n", "smallest stopping set", "loss survived: worst, median", "stuck at 40%")
		}
		var audits []lab.Audit
		var bad error
		for _, shape := range slices.Backward(layers) {
			code, err := p.Codes(shape.N, shape.K)
			if err != nil {
				return err
			}
			c.meter.Begin(fmt.Sprintf("searching the code of %d symbols", shape.N), 0)
			a := lab.AuditCode(code, int(*steps), int(*trials), *seed)
			ratio := float64(a.StoppingSet) / float64(a.N)
			if audits = append(audits, a); !*asJSON {
				c.printf("%6d %12d = %.3f n %21.3f, %.3f %13.1f%%\n", a.N, a.StoppingSet, ratio, a.WorstLoss, a.MedianLoss, 100*a.Stuck)
			}
			if ratio < p.UndecodableRatio {
				bad = cli.Exit(exitFault, fmt.Errorf("the code of %d symbols has a stopping set below α* = %v", a.N, p.UndecodableRatio))
			}
		}
		if *asJSON {
			return cmp.Or(printJSON(c, audits), bad)
		}
		return bad
	})
	return cmd
}
