package cli

import (
	"errors"
	"strconv"

	"github.com/spf13/cobra"
)

// ConfidenceFlag adds --confidence to cmd.
func ConfidenceFlag(cmd *cobra.Command, value *float64) {
	*value = 0.99
	cmd.Flags().Var((*probability)(value), "confidence", "chance of catching an unavailable block; sets the number of samples")
}

type probability float64

func (p *probability) Set(text string) error {
	value, err := strconv.ParseFloat(text, 64)
	if err != nil || !(value > 0 && value < 1) {
		return errors.New("must be a number above 0 and below 1, such as 0.99")
	}
	*p = probability(value)
	return nil
}

func (p *probability) String() string { return strconv.FormatFloat(float64(*p), 'g', -1, 64) }

func (*probability) Type() string { return "probability" }
