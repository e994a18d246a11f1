// Package e2e tests whole nodes: as processes, and in-process over real connections.
package e2e
