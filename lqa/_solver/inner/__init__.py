"""The inner solves: a quadratic model plus the penalty, with a method for each kind of penalty."""
