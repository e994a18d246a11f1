package sim

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	. "github.com/spar-node/spar/internal/test/testkit"
)

// fixedSeeds is how many seeds run when nothing says otherwise.
const fixedSeeds = 16

// TestSeeds runs SPAR_SIM_SEEDS seeds from SPAR_SIM_FIRST on, or SPAR_SIM_SEED with logs.
func TestSeeds(t *testing.T) {
	if os.Getenv("SPAR_SIM_SEED") != "" {
		Run(t, setting(t, "SPAR_SIM_SEED", 0))
		return
	}
	first := setting(t, "SPAR_SIM_FIRST", 1)
	for i := range setting(t, "SPAR_SIM_SEEDS", fixedSeeds) {
		t.Run(fmt.Sprint(first+i), func(t *testing.T) {
			t.Parallel()
			runApart(t, first+i)
		})
	}
}

func setting(t *testing.T, name string, otherwise uint64) uint64 {
	text := os.Getenv(name)
	if text == "" {
		return otherwise
	}
	value, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		t.Fatalf("%s must be a whole number, not %q", name, text)
	}
	return value
}

// runApart gives a seed a process of its own. Then a node's panic or deadlock has a seed to
// its name, and what virtual nets leak does not add up.
func runApart(t *testing.T, seed uint64) {
	const limit = 5 * time.Minute // only ends a run that would hang
	ctx, cancel := context.WithTimeout(t.Context(), 2*limit)
	defer cancel()
	cmd := exec.CommandContext(ctx, Must(os.Executable()), "-test.run=^TestSeeds$", "-test.v", fmt.Sprint("-test.timeout=", limit))
	cmd.Env = append(os.Environ(), fmt.Sprint("SPAR_SIM_SEED=", seed), "GOMAXPROCS=1", "GOGC=200")
	output, err := cmd.CombinedOutput()
	if err == nil {
		return
	}
	// Scheduling is not seeded, so this run's logs may be the only ones that show the fault.
	file := Must(os.CreateTemp("", fmt.Sprintf("spar-sim-%d-*.log", seed))) //nolint:usetesting // it must outlast the test
	Must(file.Write(output))
	Check(file.Close())
	story := slices.DeleteFunc(strings.Split(string(output), "\n"), func(line string) bool { return strings.Contains(line, "logger.go:") })
	t.Errorf("seed %d: %v\n%s\nThe nodes' logs are in %s. To run it again:\n\tSPAR_SIM_SEED=%d go test -count=1 -v -run TestSeeds ./internal/test/sim",
		seed, err, strings.Join(story[:min(len(story), 100)], "\n"), file.Name(), seed)
}
