package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/spar-node/spar/cmd/internal/cli"
)

func sampleCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "sample DIR", Short: "Show what a light node would fetch and conclude", Args: cli.Args("DIR"),
		Long: "Show what a light node would fetch and conclude.\n\nExit codes: 0 available, 3 pending.",
	}
	var confidence float64
	cli.ConfidenceFlag(cmd, &confidence)

	cmd.RunE = withConsole(func(c *console, args []string) error {
		dir, err := c.open(args[0])
		if err != nil {
			return err
		}
		if dir.Params.UndecodableRatio == 0 {
			return errors.New("the tree's undecodable ratio is 0, so no number of samples is enough")
		}
		server := dir.Load(c.meter)
		samples, answered, bytes := dir.Params.Samples(confidence), 0, 0
		for range samples {
			q := dir.Commitment.RandomQuery(nil)
			sample, err := server.Sample(q)
			if err != nil || dir.Commitment.VerifySample(q, sample) != nil {
				c.printf("symbol %8d  no answer\n", q.Index)
				continue
			}
			c.printf("symbol %8d  verified, %d bytes\n", q.Index, len(sample))
			answered, bytes = answered+1, bytes+len(sample)
		}
		if answered < samples {
			c.printf("pending: %d of %d samples verified, %d bytes\n", answered, samples, bytes)
			return cli.Exit(exitTooLittleData, fmt.Errorf("%d samples went unanswered", samples-answered))
		}
		c.printf("available: %d samples verified, %d bytes, confidence %.4f\n", samples, bytes, dir.Params.Confidence(samples))
		return nil
	})
	return cmd
}
