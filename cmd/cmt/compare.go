package main

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/spar-node/spar/cmd/cmt/internal/lab"
	"github.com/spar-node/spar/cmd/internal/cli"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/bytesize"
)

func compareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "compare", Short: "Measure SPAR beside uncoded, 1D-RS and 2D-RS schemes", Args: cli.Args(),
		Long: "Measure SPAR beside uncoded, 1D-RS and 2D-RS schemes, all of rate 1/4 but the first.\n\n" +
			"Sampling is for 99% confidence, against an adversary who picks what to hide (strong)\nand one who hides at random (weak). Decoding starts from a random 60%.\n\n" +
			"The first four have the paper's symbols. Tuned, 2D-RS has those of 256 to 4096 bytes with which\nit is fastest, and SPAR those that the flags say.",
	}
	sizes, asJSON := sizesFlag(cmd), cmd.Flags().Bool("json", false, "print JSON")
	plot := cmd.Flags().String("plot", "", "draw the plots into this PNG `file`")
	tuned := cmt.TunedParams()
	symbolFlags(cmd, &tuned)
	cmd.RunE = withConsole(func(c *console, _ []string) error {
		const row = "%8v %-11s %7v %9v %10v %20s %20s %11s %11s\n"
		c.reserve(*plot)
		cmd.PrintErrln(cmt.Kernels())
		if !*asJSON {
			c.printf(row, "size", "scheme", "symbol", "header", "proof", "samples, strong", "samples, weak", "build", "decode")
		}
		var all []lab.Result
		for _, size := range *sizes {
			if err := errors.Join(holdMemory(tuned, size), holdMemory(cmt.DefaultParams(), size)); err != nil {
				return cli.Usage(err)
			}
			c.meter.Begin("measuring "+size.String(), 0)
			results, err := lab.Compare(int(size), tuned)
			if err != nil {
				return err
			}
			for _, r := range results {
				if all = append(all, r); !*asJSON {
					c.printf(row, size, r.Scheme, r.SymbolSize, bytesize.Size(r.Header), orDash(r.Proof > 0, bytesize.Size(r.Proof).String()),
						sampling(r, r.StrongSamples, r.StrongBytes), sampling(r, r.WeakSamples, r.WeakBytes), milliseconds(r.Build), milliseconds(r.Decode))
				}
			}
		}
		if *plot != "" {
			var image bytes.Buffer
			if err := lab.Plot(&image, all); err != nil {
				return err
			}
			if err := c.writeBytes(*plot, image.Bytes()); err != nil {
				return err
			}
		}
		if *asJSON {
			return printJSON(c, all)
		}
		return nil
	})
	return cmd
}

func orDash(exists bool, text string) string {
	if !exists {
		return "-"
	}
	return text
}

func milliseconds(seconds float64) string {
	return orDash(seconds > 0, fmt.Sprintf("%.1f ms", seconds*1e3))
}

func sampling(r lab.Result, samples, bytes int) string {
	if bytes == r.Size {
		return "the whole block"
	}
	return fmt.Sprintf("%d, %v", samples, bytesize.Size(bytes))
}
