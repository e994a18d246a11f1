//go:build unix

package guide

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestWhichBlocksAreShell(t *testing.T) {
	page := strings.ReplaceAll(`Text
    spard in a paragraph

    seed = H(formula)

<!-- test: skip, why -->

    make test

    A=1 go test
~~~go
    cmt in another language
~~~
<!-- test: long -->
~~~sh
true
~~~

    peer=$(sparctl)`, "~~~", "```")
	if got, want := fmt.Sprint(Blocks(page)), "[{8 [make test  A=1 go test] skip, why} {16 [true] long} {19 [peer=$(sparctl)] }]"; got != want {
		t.Errorf("got %s", got)
	}
}

func TestMakeInstallsIntoAnyFolder(t *testing.T) {
	Tool(t, "make")
	Tool(t, "install")
	bin := t.TempDir()
	for _, command := range []string{"sparctl", "cmt"} {
		Check(os.WriteFile(filepath.Join(bin, command), nil, 0o600))
	}
	if output, err := session(t, bin, []Block{{Lines: []string{
		`make install 'PREFIX=~/a'`, `make install "PREFIX=-b 'c' *"`, `[ -x ~/a/bin/spard ]`, `[ -x "./-b 'c' */bin/cmt" ]`,
	}}}); err != nil {
		t.Error(output)
	}
}

func TestAWrongPageFails(t *testing.T) {
	for lines, passes := range map[string]bool{
		"a=1\n[ $a = 1 ]": true, "false\ntrue": false, "a=$(false)": false,
		"echo \"it's 2\" # prints it's 2": true, "echo 1 # prints 2": false, "echo 1; false # prints 1": false,
		"(exit 4) # exit 4": true, "true # exit 4": false, "true # exit 0, or exit 3": true,
		"sleep 600 &\nsleep 0.1": true, "(exit 3) &\nwhile kill -0 $! 2>/dev/null; do :; done": false,
		"a=127.0.0.1:9050\n[ $a = 127.0.0.1:9050 ]\n[ ${a#*:} != 9050 ]": true,
	} {
		if output, err := session(t, "", []Block{{Lines: strings.Split(lines, "\n")}}); (err == nil) != passes {
			t.Errorf("%q ends with %v: %s", lines, err, output)
		}
	}
}
