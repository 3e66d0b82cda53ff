"""The primal-dual method of Chambolle and Pock, and of Condat and Vũ."""
