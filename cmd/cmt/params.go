package main

import (
	"github.com/spf13/cobra"

	"github.com/spar-node/spar/cmd/cmt/internal/analysis"
	"github.com/spar-node/spar/cmd/internal/cli"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/bytesize"
)

func paramsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "params [--size SIZE]", Short: "Work out samples, bytes and light nodes for a size", Args: cli.Args(),
	}
	size := bytesize.Size(1 << 20)
	cmd.Flags().Var(&size, "size", "bytes of data, such as 1MiB")
	p := cmt.DefaultParams()
	symbolFlags(cmd, &p)
	var confidence float64
	cli.ConfidenceFlag(cmd, &confidence)
	lightNodes := cmd.Flags().Uint32("light-nodes", 0, "evaluate Theorem 1 for this many light nodes")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")

	cmd.RunE = cli.Run(func(cmd *cobra.Command, _ []string) error {
		c, err := analysis.Evaluate(p, int(size), confidence, int(*lightNodes))
		if err != nil {
			return cli.Usage(err)
		}
		tables := analysis.PaperTables()
		if *asJSON {
			return cli.PrintJSON(cmd.OutOrStdout(), struct {
				analysis.Costs
				analysis.Tables
			}{c, tables})
		}
		cmd.Printf("size                    %v in %d layers, %d base symbols of %d bytes\n", size, c.Layers, c.BaseSymbols, c.SymbolSize)
		cmd.Printf("tree                    %v\n", bytesize.Size(c.TreeBytes))
		cmd.Printf("roots                   %d bytes\n", c.HeaderBytes)
		cmd.Printf("samples                 %d, for confidence %.4f\n", c.Samples, c.Confidence)
		cmd.Printf("sample bytes            %d per light node, on average\n", c.SampleBytes)
		cmd.Printf("incorrect-coding proof  %d bytes, before framing\n", c.ProofBytes)
		cmd.Printf("light nodes needed      %d to decode, %d in the worst case\n", c.LightNodes, c.LightNodesWorstCase)
		cmd.Printf("Theorem 1               failure at most %.3g with %d light nodes\n", c.Theorem1.Failure, c.Theorem1.LightNodes)
		cmd.Printf("\nCritical undecodable ratio of the ensemble at rate 1/4\n%6s %8s\n", "d", "α*")
		for _, row := range tables.Critical {
			cmd.Printf("%6d %8.4f\n", row.D, row.Ratio)
		}
		cmd.Printf("\nBound on drawing a (6, 8) code with a stopping ratio below %v\n%6s %10s %10s\n", analysis.BoundRatio, "n", "chance", "bad codes")
		for _, row := range tables.BadCodes {
			cmd.Printf("%6d %10.2g %10.2g\n", row.N, row.Chance, row.Expected)
		}
		return nil
	})
	return cmd
}
