// Package docscheck has only tests. They check that the manual's Go blocks compile, that its
// links resolve, that the tutorial prints what it shows, and that every error is explained.
package docscheck
