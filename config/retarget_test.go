package config

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/spar-node/spar/internal/test/testkit"
)

// simulate mines at a steady hash rate under Bitcoin's rule, and returns the mean interval in block times.
func simulate(n *Network) float64 {
	const blocks = 1_000_000
	p, random := n.Bitcoin(), rand.New(rand.NewPCG(1, 2))
	period, limit := int(p.TargetTimespan/p.TargetTimePerBlock), float64(p.RetargetAdjustmentFactor)
	now, first, mean := 0.0, 0.0, 1.0
	for height := range blocks {
		switch now += mean * random.ExpFloat64(); height % period {
		case 0:
			first = now
		case period - 1:
			mean /= min(max((now-first)/float64(period), 1/limit), limit)
		}
	}
	return now / blocks
}

func TestShortRetargetPeriodsAreWarnedOf(t *testing.T) {
	path := filepath.Join(t.TempDir(), "network.toml")
	for _, period := range []int{4, 5, 10, 20, 36, 50, 144, 2016} {
		Check(os.WriteFile(path, fmt.Appendf(nil, "name = 'n'\ngenesis-time = 2020-01-01T00:00:00Z\nretarget-blocks = %d", period), 0o600))
		n := Must(LoadNetwork(path))
		simulated, margin := simulate(n), 0.01
		if period < 10 {
			margin = 0.08
		}
		if math.Abs(stretch(period)/simulated-1) > margin || period == 4 && math.Abs(simulated-1.87) > 0.02 {
			t.Errorf("%d: the formula gives %.3f, and the simulation %.3f", period, stretch(period), simulated)
		}
		if warned := strings.Contains(fmt.Sprint(n.warnings()), fmt.Sprint("retarget-blocks = ", period)); warned != (simulated > 1.05) {
			t.Errorf("%d: at %.3f times block-time, the warnings are %q", period, simulated, n.warnings())
		}
	}
	if stretch(steadyRetarget) > 1.05 || stretch(steadyRetarget-1) <= 1.05 || Regtest().warnings() != nil {
		t.Error("the bound is not at 5%, or regtest is warned of")
	}
}
