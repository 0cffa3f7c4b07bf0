# The paper's representer basis: cubic in time.
name: dense
