package config_test

import (
	"fmt"

	"github.com/spar-node/spar/config"
)

// A program starts from the defaults of a role, and gives the result to node.Start.
func Example() {
	settings := config.Defaults(config.Light)
	fmt.Println(settings.Network.Name, settings.Check())

	settings.Confidence = 99
	fmt.Println(settings.Check())
	// Output:
	// regtest <nil>
	// --confidence: must be above 0 and below 1
}
