package e2e

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/drill/misbehave"
	. "github.com/spar-node/spar/internal/test/nettest"
)

func TestRealCodesResistTheBadCodeDrill(t *testing.T) {
	inTurn(t)
	attacker := New(t, config.Regtest()).Full(Misbehaving)
	_, err := attacker.Adversary.Generate(t.Context(), misbehave.BadCode, misbehave.Options{})
	if !errors.Is(err, misbehave.ErrOptions) || !strings.Contains(err.Error(), "regtest-weak") {
		t.Errorf("got %v", err)
	}
}

func TestDrills(t *testing.T) {
	t.Parallel()
	for _, mode := range misbehave.Modes {
		t.Run(string(mode), func(t *testing.T) {
			if mode == misbehave.Selective {
				t.Parallel() // it mostly waits for a dispute
			} else {
				inTurn(t)
			}
			report, story := devnetReport(t, "--attack", string(mode), "--block-size", "20kB", "--full", "1", "--light", "2")
			want := cmp.Or(map[misbehave.Mode]string{
				misbehave.Withhold: "available ", misbehave.Selective: "available ", misbehave.SamplesOnly: "available ",
				misbehave.BadCoding: "rejected incorrect-coding", misbehave.BadCode: "rejected bad-code",
			}[mode], "rejected fraud")
			if got := fmt.Sprint(report.Attack.Status, " ", report.Attack.Reason); got != want || !strings.Contains(story, "\n3. ") {
				t.Errorf("%s, want %s\n%s", got, want, story)
			}
		})
	}
}
