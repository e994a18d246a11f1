package nettest

import (
	"os"
	"runtime"
	"slices"

	. "github.com/spar-node/spar/internal/test/testkit"
)

// CopyDir returns a copy of a data directory, which lasts as long as the test.
func (n *Net) CopyDir(dir string) string {
	copied := n.dir()
	Check(os.CopyFS(copied, os.DirFS(dir)))
	return copied
}

// StartLike starts a node with another's settings, on a new machine and any data directory.
// Unlike Restart it may fail.
func (n *Net) StartLike(model *Node, dir string) (started *Node, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			failure, ok := cause.(error)
			if _, crash := cause.(runtime.Error); crash || !ok {
				panic(cause)
			}
			err = failure
		}
	}()
	s, machine := model.Settings, n.newMachine()
	s.DataDir, s.Listen = dir, listenOn(machine)
	return n.run(s, machine), nil
}

// Finish is Close for a node that may have failed, and returns why it did.
func (n *Node) Finish() error {
	n.Stop()
	n.net.nodes = slices.DeleteFunc(n.net.nodes, func(other *Node) bool { return other == n })
	return n.Wait()
}
