package lab

import (
	"fmt"
	"os"
	"strings"
)

// peakMemory returns the process's largest resident size, on Linux.
func peakMemory() int {
	status, _ := os.ReadFile("/proc/self/status")
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes int
	_, _ = fmt.Sscan(line, &kibibytes)
	return kibibytes << 10
}
