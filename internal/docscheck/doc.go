// Package docscheck has only tests. They check that the manual's Go blocks
// compile and that its links resolve.
package docscheck
