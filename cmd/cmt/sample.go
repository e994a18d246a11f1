package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/spar-node/spar/cmd/cmt/internal/treedir"
	"github.com/spar-node/spar/cmd/internal/cli"
)

func sampleCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "sample DIR", Short: "Show what a light node would fetch and conclude", Args: cli.Args("DIR"),
		Long: "Show what a light node would fetch and conclude.\n\nExit codes: 0 available, 3 pending.",
	}
	var confidence float64
	cli.ConfidenceFlag(cmd, &confidence)

	cmd.RunE = cli.Run(func(cmd *cobra.Command, args []string) error {
		dir, err := treedir.Open(args[0])
		if err != nil {
			return err
		}
		if dir.Params.UndecodableRatio == 0 {
			return errors.New("the tree's undecodable ratio is 0, so no number of samples is enough")
		}
		server, err := dir.Load()
		if err != nil {
			return err
		}
		samples, answered, bytes := dir.Params.Samples(confidence), 0, 0
		for range samples {
			q := dir.Commitment.RandomQuery(nil)
			sample, err := server.Sample(q)
			if err != nil || dir.Commitment.VerifySample(q, sample) != nil {
				cmd.Printf("symbol %8d  no answer\n", q.Index)
				continue
			}
			cmd.Printf("symbol %8d  verified, %d bytes\n", q.Index, len(sample))
			answered, bytes = answered+1, bytes+len(sample)
		}
		if answered < samples {
			cmd.Printf("pending: %d of %d samples verified, %d bytes\n", answered, samples, bytes)
			return cli.Exit(exitTooLittleData, fmt.Errorf("%d samples went unanswered", samples-answered))
		}
		cmd.Printf("available: %d samples verified, %d bytes, confidence %.4f\n", samples, bytes, dir.Params.Confidence(samples))
		return nil
	})
	return cmd
}
